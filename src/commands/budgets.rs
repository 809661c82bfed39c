use std::path::PathBuf;

use trimtab_core::{PolicyKind, declared};
use trimtab_graph::Graph;
use trimtab_report::graph::{Format, GraphData};

use crate::failure::{Failure, Outcome};
use crate::{config, output};

/// Split the objectives of a declared graph into set points
#[derive(clap::Args)]
#[command(after_help = "Example:\n  trimtab budgets --config trimtab.yaml --policy neptune-plus")]
pub struct Arguments {
    /// The file that declares the graph
    #[arg(long, env = "TRIMTAB_CONFIG", default_value = "trimtab.yaml", value_name = "FILE")]
    config: PathBuf,
    /// Whose rule splits them: trim, neptune-plus or neptune
    #[arg(long, env = "TRIMTAB_POLICY", default_value_t, value_name = "NAME")]
    policy: PolicyKind,
    /// The form of the report
    #[arg(long, env = "TRIMTAB_FORMAT", default_value = "text")]
    format: Format,
}

impl Arguments {
    pub fn run(self) -> Outcome {
        let settings = config::load(&self.config)?;
        let model = declared::model_alone(&settings).map_err(|error| config::fault_in(&self.config, error))?;
        let budgets = model.budgets(self.policy, &settings);
        let data = GraphData { measured: &Graph::default(), model: &model, budgets: &budgets, settings: &settings };
        output::print(&data.render(self.format).map_err(Failure::failed)?)
    }
}
