use schemars::generate::SchemaSettings;
use trimtab_core::Settings;

use crate::failure::Outcome;
use crate::output;

/// Print the JSON Schema of trimtab.yaml, for editors
#[derive(clap::Args)]
#[command(after_help = "Example:\n  trimtab schema > trimtab.schema.json")]
pub struct Arguments {}

impl Arguments {
    pub fn run(self) -> Outcome {
        // Draft 7 is the newest that every YAML editor reads.
        let schema = SchemaSettings::draft07().into_generator().into_root_schema_for::<Settings>();
        output::print(&output::json(&schema)?)
    }
}
