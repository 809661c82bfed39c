use std::path::{Path, PathBuf};

use trimtab_report::simulation::{Comparison, series, summary};
use trimtab_sim::{Contender, Scenario};

use crate::failure::{Failure, Outcome};
use crate::output::Format;
use crate::{config, output};

/// Run policies against a simulated application
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
    trimtab simulate examples/paper/*.yaml --policy neptune,neptune-plus\n  \
    trimtab simulate examples/scenarios/shop.yaml --policy trim,k8s-cpu-fast --svg shop.svg")]
pub struct Arguments {
    /// Scenario files
    #[arg(required = true, value_name = "SCENARIO")]
    scenarios: Vec<PathBuf>,
    /// The policies to compare, with commas between them: trim, neptune-plus, neptune, fixed, k8s-cpu, k8s-cpu-fast,
    /// captain, vpa or clairvoyant
    #[arg(long, env = "TRIMTAB_POLICY", default_value = "trim", value_delimiter = ',', value_name = "NAME")]
    policy: Vec<Contender>,
    /// The same seed gives the same figures
    #[arg(long, env = "TRIMTAB_SEED", default_value_t = 1, value_name = "N")]
    seed: u64,
    /// Ignore the scenario's overrides, so that no policy has settings of its own
    #[arg(long, env = "TRIMTAB_SAME_SETTINGS", value_parser = clap::builder::BoolishValueParser::new())]
    same_settings: bool,
    /// Write every second of the first run to this file
    #[arg(long, env = "TRIMTAB_CSV", value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Plot load, cores and response time of the first run in this file
    #[arg(long, env = "TRIMTAB_SVG", value_name = "FILE")]
    svg: Option<PathBuf>,
    /// The form of the report
    #[arg(long, env = "TRIMTAB_FORMAT", default_value = "text")]
    format: Format,
}

impl Arguments {
    pub fn run(self) -> Outcome {
        if self.svg.is_some() && self.scenarios.len() > 1 {
            return Err(Failure::bad_input("--svg plots one scenario; name only one"));
        }
        let scenarios = self.scenarios.iter().map(|path| self.load(path)).collect::<Outcome<Vec<_>>>()?;
        let comparisons = self.scenarios.iter().zip(scenarios).map(|(path, scenario)| self.compare(path, scenario));
        let comparisons = comparisons.collect::<Outcome<Vec<_>>>()?;

        // The report comes first, so that a file that cannot be written does not lose it.
        output::print(&match self.format {
            Format::Text => summary::text(&comparisons),
            Format::Json => summary::json(&comparisons, self.seed).map_err(Failure::failed)?,
        })?;
        if let Some(path) = &self.csv {
            write(path, &series::csv(&comparisons))?;
        }
        if let Some(path) = &self.svg {
            write(path, &series::chart(&comparisons[0]).svg())?;
        }
        Ok(())
    }

    fn load(&self, path: &Path) -> Outcome<Scenario> {
        let is_scenario = |output: &PathBuf| output.canonicalize().is_ok_and(|it| path.canonicalize().ok() == Some(it));
        if self.csv.iter().chain(&self.svg).any(is_scenario) {
            return Err(config::fault_in(path, "it would be overwritten; give --csv and --svg files of their own"));
        }
        let mut scenario: Scenario = config::load(path)?;
        scenario.check().map_err(|fault| config::fault_in(path, fault))?;
        if self.same_settings {
            scenario.drop_overrides();
        }
        Ok(scenario)
    }

    fn compare(&self, path: &Path, scenario: Scenario) -> Outcome<Comparison> {
        let simulate = |&policy: &Contender| {
            let outcome = scenario.simulate(policy, self.seed).map_err(|fault| config::fault_in(path, fault))?;
            Ok((policy, outcome))
        };
        let outcomes = self.policy.iter().map(simulate).collect::<Outcome<_>>()?;
        Ok(Comparison { name: path.file_stem().unwrap_or_default().to_string_lossy().into(), scenario, outcomes })
    }
}

fn write(path: &Path, text: &str) -> Outcome {
    std::fs::write(path, text).map_err(|error| Failure::failed(format!("cannot write {}: {error}", path.display())))
}
