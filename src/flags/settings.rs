//! The flags that give a long-running command its settings.

use std::path::PathBuf;

use trimtab_core::{HumanDuration, Settings};

use crate::config;
use crate::failure::Outcome;

#[derive(clap::Args)]
pub struct SettingsFlags {
    /// A configuration file; labels alone are enough for the usual case
    #[arg(long, env = "TRIMTAB_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// How long a new container keeps its ceiling [default: the file's `grace`, or 30s]
    #[arg(long, env = "TRIMTAB_GRACE", value_name = "DURATION")]
    grace: Option<HumanDuration>,
}

impl SettingsFlags {
    pub fn read(&self) -> Outcome<Settings> {
        let settings = config::settings(self.config.as_deref())?;
        Ok(Settings { grace: self.grace.unwrap_or(settings.grace), ..settings })
    }
}
