use crate::client::Sidecar;
use crate::failure::Outcome;
use crate::output;

/// Exit with 0 if a running sidecar is healthy, and with 1 if not
#[derive(clap::Args)]
#[command(after_help = "Example:\n  trimtab healthcheck --http 127.0.0.1:4319")]
pub struct Arguments {
    #[command(flatten)]
    sidecar: Sidecar,
}

impl Arguments {
    pub fn run(self) -> Outcome {
        self.sidecar.get("/healthz")?;
        output::print("healthy")
    }
}
