use std::path::PathBuf;
use std::time::Instant;

use clap::builder::BoolishValueParser;
use tracing::warn;
use trimtab_core::HumanDuration;
use trimtab_placement::Error;
use trimtab_placement::input::description::Description;
use trimtab_placement::input::{check, measured};
use trimtab_placement::output::apply::{ApplyError, Rollout};
use trimtab_placement::output::report::Report;
use trimtab_placement::output::{OutputError, Planned, stack_override, upstreams, write};
use trimtab_report::services::{Delays, Services};
use trimtab_report::text::sanitize;

use crate::client::Sidecar;
use crate::config;
use crate::failure::{Failure, Outcome};
use crate::output::{self, Format};
use crate::swarm::{EXCLUSIONS, Stack};

/// Plan which node runs what, and the routing between nodes
///
/// It finds the least network delay that memory, CPU and delay limits allow, and then the least change from today.
/// Nothing changes without --apply.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  trimtab place placement.yaml
  trimtab place --stack shop --sidecar --override stack.placed.yaml
  trimtab place --stack shop --sidecar --apply --every 5m")]
#[command(group = clap::ArgGroup::new("input").args(["file", "stack", "sidecar"]).required(true).multiple(true))]
pub struct Arguments {
    /// Nodes, delays and services; what it says overrules --stack and --sidecar
    file: Option<PathBuf>,
    /// Take nodes, memory and the current placement from this Swarm stack; it needs a manager's engine
    #[arg(long, env = "TRIMTAB_STACK", value_name = "NAME")]
    stack: Option<Stack>,
    /// Take calls, loads, CPU per request and delays from the coordinator or sidecar at --http
    #[arg(long, env = "TRIMTAB_SIDECAR", value_parser = BoolishValueParser::new())]
    sidecar: bool,
    /// How long to search; the best plan so far is then reported, with its gap
    #[arg(long, env = "TRIMTAB_TIME_LIMIT", default_value = "18s", value_name = "DURATION")]
    time_limit: HumanDuration,
    /// The mixed-integer solver
    #[arg(long, env = "TRIMTAB_SOLVER", default_value = "auto", value_name = "NAME")]
    solver: Solver,
    /// The form of the report
    #[arg(long, env = "TRIMTAB_FORMAT", default_value = "text")]
    format: Format,
    /// Write the placement here, as a file for `docker stack deploy`
    #[arg(long = "override", env = "TRIMTAB_OVERRIDE", value_name = "FILE")]
    stack_override: Option<PathBuf>,
    /// Write the routes here, as nginx upstreams in NODE.conf for each node
    #[arg(long, env = "TRIMTAB_UPSTREAMS", value_name = "DIR")]
    upstreams: Option<PathBuf>,
    /// Start the new instances, switch the proxies, and then stop the old instances
    #[arg(long, env = "TRIMTAB_APPLY", value_parser = BoolishValueParser::new())]
    apply: bool,
    /// With --apply, a shell command that has the proxy on node $1 load the file $2
    #[arg(long, env = "TRIMTAB_RELOAD", value_name = "COMMAND", requires = "upstreams")]
    reload: Option<String>,
    /// With --apply, how long old instances go on after the proxies have switched
    #[arg(long, env = "TRIMTAB_DRAIN", default_value = "10s", value_name = "DURATION")]
    drain: HumanDuration,
    /// With --apply, how long a service's instances may take to start, or to stop
    #[arg(long = "patience", env = "TRIMTAB_PATIENCE", default_value = "5m", value_name = "DURATION")]
    timeout: HumanDuration,
    /// Do it all again at this interval, until interrupted; JSON comes as one line each time
    #[arg(long, env = "TRIMTAB_EVERY", value_name = "DURATION", value_parser = interval)]
    every: Option<HumanDuration>,
    #[command(flatten)]
    api: Sidecar,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Solver {
    /// highs if it is on the PATH, or else built-in
    Auto,
    /// microlp, which needs nothing installed
    BuiltIn,
    /// The program of HiGHS, which proves more on large communities
    Highs,
}

impl Arguments {
    pub fn run(self) -> Outcome {
        if self.apply && self.stack.is_none() {
            return Err(Failure::bad_input("--apply needs --stack, to name the stack to change"));
        }
        if self.apply && self.upstreams.is_some() && self.reload.is_none() {
            warn!("without --reload, your proxies have only --drain to load the upstreams before old instances stop");
        }
        let mut began = Instant::now();
        let mut is_read = self.round()?;
        while let Some(every) = self.every.filter(|_| is_read) {
            std::thread::sleep(every.0.saturating_sub(began.elapsed()));
            began = Instant::now();
            is_read = self.round().inspect_err(|fault| warn!("{fault}; trying again within {every}")).unwrap_or(true);
        }
        Ok(())
    }

    /// Says whether the report still has a reader.
    fn round(&self) -> Outcome<bool> {
        let (of_swarm, unusable) = self.stack.as_ref().map(Stack::describe).transpose()?.unwrap_or_default();
        let unusable: Vec<&str> = unusable.iter().map(String::as_str).collect();
        let file: Description = self.file.as_deref().map(config::load).transpose()?.unwrap_or_default();
        let measured = self.sidecar.then(|| self.measured()).transpose()?.unwrap_or_default();
        let mut description = file.over(of_swarm.over(measured));
        unusable.iter().for_each(|node| description.forget_node(node));
        let planned = self.plan(description)?;

        let report = Report::new(&planned);
        let is_read = output::print_if_read(&match self.format {
            Format::Text => report.text(),
            Format::Json if self.every.is_some() => serde_json::json!(report).to_string(),
            Format::Json => output::json(&report)?,
        })?;
        if let Some(path) = &self.stack_override {
            write(path, &stack_override::render(&planned, &unusable, &EXCLUSIONS)?)?;
        }
        if let Some(stack) = self.stack.as_ref().filter(|_| self.apply) {
            let (upstreams, reload) = (self.upstreams.as_deref(), self.reload.as_deref());
            Rollout { upstreams, reload, drain: self.drain.0, timeout: self.timeout.0 }.apply(stack, &planned)?;
        } else if let Some(folder) = &self.upstreams {
            upstreams::write_all(&planned, folder)?;
        }
        Ok(is_read)
    }

    fn measured(&self) -> Outcome<Description> {
        let (report, graph): (Services, _) = (self.api.ask("/api/v1/services")?, self.api.ask("/ui/recent")?);
        if let Some(node) = report.nodes.iter().flatten().find(|node| !node.connected) {
            let name = sanitize(&node.name);
            return Err(Failure::failed(format!("the agent on {name} is silent, so the load there is not known")));
        }
        let delays = if report.nodes.is_some() { self.api.ask("/api/v1/delays")? } else { Delays::default() };
        Ok(measured::describe(&report, &graph, &delays.delays))
    }

    fn plan(&self, description: Description) -> Outcome<Planned> {
        let bad_input = |fault: String| match &self.file {
            Some(path) => config::fault_in(path, sanitize(&fault)),
            None => Failure::bad_input(sanitize(&fault)),
        };
        let solver = match self.solver {
            Solver::Auto => trimtab_placement::Solver::best_available(),
            Solver::BuiltIn => trimtab_placement::Solver::BuiltIn,
            Solver::Highs => trimtab_placement::Solver::Highs,
        };
        let problem = check::problem(&description).map_err(|error| bad_input(error.to_string()))?;
        let plan = trimtab_placement::plan(&problem, solver, self.time_limit.0).map_err(|error| match error {
            Error::EndlessCalls(_) => bad_input(error.to_string()),
            _ => Failure::failed(sanitize(&error.to_string())),
        })?;
        Ok(Planned { description, problem, plan })
    }
}

impl From<OutputError> for Failure {
    fn from(error: OutputError) -> Self {
        if matches!(error, OutputError::UnsafeName(_)) { Self::bad_input(error) } else { Self::failed(error) }
    }
}

impl From<ApplyError> for Failure {
    fn from(error: ApplyError) -> Self {
        match error {
            ApplyError::NothingMovable => Self::bad_input(error),
            ApplyError::Output(error) => error.into(),
            _ => Self::failed(error),
        }
    }
}

fn interval(text: &str) -> Result<HumanDuration, String> {
    text.parse().and_then(|span: HumanDuration| (span.0.as_secs() > 0).then_some(span).ok_or("write 1s or more".into()))
}
