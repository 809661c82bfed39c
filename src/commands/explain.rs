use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::client::Sidecar;
use crate::failure::Outcome;
use crate::insight::explanation::Explanation;
use crate::output::{self, Format, inert, wrap};

/// Say why a service has its quota, whether more CPU would help, and which callee is to blame
#[derive(clap::Args)]
#[command(after_help = "Example:\n  docker compose exec trimtab /trimtab explain frontend")]
pub struct Arguments {
    /// Its name in the traces, or in the Compose file
    service: String,
    #[command(flatten)]
    sidecar: Sidecar,
    /// The form of the report
    #[arg(long, env = "TRIMTAB_FORMAT", default_value = "text")]
    format: Format,
}

impl Arguments {
    pub fn run(self) -> Outcome {
        let name = utf8_percent_encode(&self.service, NON_ALPHANUMERIC);
        let explanation: Explanation = self.sidecar.ask(&format!("/api/v1/explanation?service={name}"))?;
        if self.format == Format::Json {
            return output::print(&output::json(&explanation)?);
        }
        let steps = explanation.steps.iter().map(|step| format!("\n{:11}{}", inert(&step.topic), wrap(&step.text, 11)));
        output::print(&format!("{}\n{}", wrap(&explanation.summary, 0), steps.collect::<String>()))
    }
}
