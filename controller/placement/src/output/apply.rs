//! Carries a plan out: new instances, then the proxies, then the old instances. A failure stops it where it is.

use std::collections::BTreeSet;
use std::error::Error;
use std::io;
use std::path::Path;
use std::process::{Command, ExitStatus};
use std::time::Duration;

use tracing::info;

use super::files::OutputError;
use super::planned::{Deployment, Planned};
use super::upstreams;

/// Starts and stops instances. Each call returns once its change is in force, or fails after `timeout`.
pub trait Orchestrator {
    /// Runs the service on `nodes` too.
    fn start_on(&self, service: &str, nodes: &BTreeSet<&str>, timeout: Duration) -> Result<(), Box<dyn Error>>;

    /// Runs the service on `nodes` alone.
    fn stop_outside(&self, service: &str, nodes: &BTreeSet<&str>, timeout: Duration) -> Result<(), Box<dyn Error>>;
}

#[derive(Debug, thiserror::Error)]
pub enum ApplyError {
    #[error("no service may move; give each that may `trimtab.place: \"true\"` in deploy.labels")]
    NothingMovable,
    #[error("{0}. Nothing was stopped")]
    Start(Box<dyn Error>),
    #[error(transparent)]
    Output(#[from] OutputError),
    #[error("--reload for {node} ended with {status}. Nothing was stopped")]
    Reload { node: String, status: ExitStatus },
    #[error("cannot run sh for --reload: {0}. Nothing was stopped")]
    NoShell(io::Error),
    #[error("{0}")]
    Stop(Box<dyn Error>),
}

pub struct Rollout<'a> {
    pub upstreams: Option<&'a Path>,
    pub reload: Option<&'a str>,
    pub drain: Duration,
    pub timeout: Duration,
}

impl Rollout<'_> {
    pub fn apply(&self, orchestrator: &impl Orchestrator, planned: &Planned) -> Result<(), ApplyError> {
        let deployments = planned.deployments();
        if deployments.is_empty() {
            return Err(ApplyError::NothingMovable);
        }
        for Deployment { name, nodes, .. } in &deployments {
            orchestrator.start_on(name, nodes, self.timeout).map_err(ApplyError::Start)?;
        }
        info!("every planned instance runs");
        let files = self.upstreams.map(|folder| upstreams::write_all(planned, folder)).transpose()?;
        for (node, file) in files.iter().flatten() {
            self.reload(node, file)?;
        }
        if planned.problem.current.as_ref() != Some(&planned.plan.placement()) {
            std::thread::sleep(self.drain);
        }
        for Deployment { name, nodes, .. } in &deployments {
            orchestrator.stop_outside(name, nodes, self.timeout).map_err(ApplyError::Stop)?;
        }
        info!("the plan is in force");
        Ok(())
    }

    fn reload(&self, node: &str, file: &Path) -> Result<(), ApplyError> {
        let Some(command) = self.reload else { return Ok(()) };
        match Command::new("sh").args(["-c", command, "sh", node]).arg(file).stdout(io::stderr()).status() {
            Ok(status) if status.success() => Ok(()),
            Ok(status) => Err(ApplyError::Reload { node: node.into(), status }),
            Err(cause) => Err(ApplyError::NoShell(cause)),
        }
    }
}
