use std::collections::BTreeMap;
use std::path::PathBuf;

use trimtab_core::{Objective, PolicyKind, Settings, declared};
use trimtab_graph::Graph;
use trimtab_report::graph::{Format, GraphData};
use trimtab_report::text::sanitize;

use crate::failure::{Failure, Outcome};
use crate::flags::ingest::GraphFlags;
use crate::{config, output, trace_files};

/// Show the call graph of a trace export, where the time goes, and each service's budget
#[derive(clap::Args)]
#[command(after_help = "Examples:
  trimtab analyze traces.json --sla frontend=250ms
  trimtab analyze traces.json --format html > map.html
  curl -s 'http://localhost:16686/api/traces?service=frontend' | trimtab analyze -")]
pub struct Arguments {
    /// Exports of OTLP, Jaeger, Zipkin or Tempo, plain, gzip or zstd; folders of them; or - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// An objective for the requests that enter at a service, such as frontend=250ms or frontend=p99:1s
    #[arg(long, env = "TRIMTAB_SLA", value_name = "SERVICE=DURATION", value_delimiter = ',', value_parser = sla)]
    sla: Vec<(String, Objective)>,
    /// A trimtab.yaml, whose declared graph is merged over the discovered one
    #[arg(long, env = "TRIMTAB_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// Whose rule splits the objectives: trim, neptune-plus or neptune
    #[arg(long, env = "TRIMTAB_POLICY", default_value_t, value_name = "NAME")]
    policy: PolicyKind,
    /// The form of the report
    #[arg(long, env = "TRIMTAB_FORMAT", default_value = "text")]
    format: Format,
    #[command(flatten)]
    graph: GraphFlags,
}

impl Arguments {
    pub fn run(self) -> Outcome {
        let mut settings = config::settings(self.config.as_deref())?;
        let measured = trace_files::read(&self.files, self.graph.settings())?;
        for (service, objective) in self.sla {
            require_service(&service, &measured, &settings)?;
            settings.services.entry(service).or_default().sla = Some(objective);
        }
        let model = declared::merge(&measured, &settings, &BTreeMap::new());
        let budgets = model.budgets(self.policy, &settings);
        if !matches!(self.format, Format::Text | Format::Json | Format::Html) {
            // These formats have no place for warnings.
            let warnings = model.graph.warnings.iter().chain(&budgets.warnings);
            warnings.for_each(|warning| tracing::warn!("{}", sanitize(&warning.message)));
        }
        let data = GraphData { measured: &measured, model: &model, budgets: &budgets, settings: &settings };
        output::print(&data.render(self.format).map_err(Failure::failed)?)
    }
}

fn sla(text: &str) -> Result<(String, Objective), String> {
    let (service, objective) = text.rsplit_once('=').ok_or("name the service too, as in frontend=250ms")?;
    Ok((service.trim().into(), objective.trim().parse()?))
}

fn require_service(name: &str, measured: &Graph, settings: &Settings) -> Outcome {
    const SHOWN: usize = 20;
    let mut known: Vec<&str> = measured.operations.iter().map(|operation| &*operation.id.service).collect();
    known.dedup();
    if known.contains(&name) || settings.services.contains_key(name) {
        return Ok(());
    }
    let hint = match declared::nearest(name, known.iter().copied()) {
        Some(nearest) => format!("did you mean `{nearest}`?"),
        None if known.is_empty() => "they have no visits at all".into(),
        None if known.len() > SHOWN => format!("they have {} and more", known[..SHOWN].join(", ")),
        None => format!("they have {}", known.join(", ")),
    };
    Err(Failure::bad_input(sanitize(&format!("--sla: the traces have no visit to a service `{name}`; {hint}"))))
}
