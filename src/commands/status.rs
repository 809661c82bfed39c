use std::io::IsTerminal;
use std::time::Duration;

use clap::builder::FalseyValueParser;
use trimtab_report::services::Services;
use trimtab_report::status;

use crate::client::Sidecar;
use crate::failure::Outcome;
use crate::output::{self, Format};

const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";

/// Show what a running sidecar does: objectives, budgets, quotas, and the reason for each
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  docker compose exec trimtab /trimtab status\n  trimtab status --watch")]
pub struct Arguments {
    #[command(flatten)]
    sidecar: Sidecar,
    /// The form of the report
    #[arg(long, env = "TRIMTAB_FORMAT", default_value = "text")]
    format: Format,
    /// Show it again every second, until interrupted; JSON comes as one line each time
    #[arg(long, short, env = "TRIMTAB_WATCH", value_parser = FalseyValueParser::new())]
    watch: bool,
}

impl Arguments {
    pub fn run(self) -> Outcome {
        let mut shown = self.fetch()?;
        if !self.watch {
            return output::print(&shown);
        }
        let start = match self.format {
            Format::Text if std::io::stdout().is_terminal() => CLEAR_SCREEN,
            Format::Text => "\n",
            Format::Json => "",
        };
        while output::print_if_read(&format!("{start}{shown}"))? {
            std::thread::sleep(Duration::from_secs(1));
            // A sidecar that restarts does not end the watch.
            shown = self.fetch().unwrap_or_else(|fault| match self.format {
                Format::Text => fault.to_string(),
                Format::Json => serde_json::json!({"error": fault.to_string()}).to_string(),
            });
        }
        Ok(())
    }

    fn fetch(&self) -> Outcome<String> {
        let report: Services = self.sidecar.ask("/api/v1/services")?;
        match self.format {
            Format::Text => Ok(status::render(&report)),
            Format::Json if self.watch => Ok(serde_json::json!(report).to_string()),
            Format::Json => output::json(&report),
        }
    }
}
