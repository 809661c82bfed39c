use std::path::PathBuf;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use clap::builder::BoolishValueParser;
use tokio::sync::watch;
use tokio::time::MissedTickBehavior;
use tracing::{error, info, warn};
use trimtab_collector::live::Reader;
use trimtab_collector::serve::Access;
use trimtab_docker::{Fleet, LearntFile};
use trimtab_law::{PolicyKind, Settings, Span};

use crate::address::Address;
use crate::config;
use crate::docker::Docker;
use crate::failure::{Failure, Outcome};
use crate::ingest::Ingest;
use crate::runtime::{self, Heard, Signals};
use crate::sidecar::{Board, Control, Push, Scribe, Watchdog, api};

/// Run the sidecar: receive traces, and keep the quotas of labelled containers just high enough
///
/// SIGTERM puts the original limits back and stops it. SIGHUP reads the configuration file, the token and the
/// certificate again.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  trimtab run --project shop --observe\n  trimtab run --config trimtab.yaml")]
pub struct Arguments {
    /// A configuration file; labels alone are enough for the usual case
    #[arg(long, env = "TRIMTAB_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// What sets the quotas: trim, or the paper's neptune-plus or neptune
    #[arg(long, env = "TRIMTAB_POLICY", default_value_t, value_name = "NAME")]
    policy: PolicyKind,
    /// Work the quotas out, but write none. This needs no Docker engine
    #[arg(long, env = "TRIMTAB_OBSERVE", value_parser = BoolishValueParser::new())]
    observe: bool,
    /// How long a new container keeps its ceiling [default: the file's `grace`, or 30s]
    #[arg(long, env = "TRIMTAB_GRACE", value_name = "DURATION")]
    grace: Option<Span>,
    /// Where to serve the dashboard, the API and the metrics
    #[arg(long, env = "TRIMTAB_HTTP", default_value = "127.0.0.1:4319", value_name = "ADDR")]
    http: Address,
    #[command(flatten)]
    ingest: Ingest,
    #[command(flatten)]
    docker: Docker,
}

impl Arguments {
    pub fn run(self) -> Outcome {
        let settings = self.settings()?;
        runtime::block_on(self.serve(settings, self.ingest.access.open()?))
    }

    fn settings(&self) -> Outcome<Settings> {
        let settings = config::settings(self.config.as_deref())?;
        Ok(Settings { grace: self.grace.unwrap_or(settings.grace), ..settings })
    }

    async fn serve(&self, settings: Settings, access: Access) -> Outcome {
        let mut signals = Signals::listen()?;
        let fleet = self.fleet().await?;
        let listener = self.http.listen("the API", "--http").await?;
        let receivers = self.ingest.start(access.clone()).await?;
        let board = Arc::new(Board::default());
        let push = Push::start(&board, &receivers)?;
        let control = Control {
            policy: self.policy,
            is_observing: self.observe,
            traces: receivers.reader(),
            fleet: fleet.clone(),
            board: board.clone(),
        };
        let managed = fleet.as_ref().filter(|_| !self.observe);
        let file = managed.map(|fleet| LearntFile::open(&self.docker.state_dir(), fleet.project()));
        let learnt = file.as_ref().map(LearntFile::recall).unwrap_or_default();
        let scribe = file.map(|file| Scribe::start(file, board.clone()));
        // The API serves to the very end, to say why the sidecar is stopping.
        let (_until_the_end, ended) = watch::channel(());

        // From here on limits may change, so every way out leads through `release`.
        let outcome = async {
            if let Some(fleet) = managed {
                fleet.watch().await.map_err(Failure::failed)?;
            }
            let control = control.spawn(settings, learnt)?;
            tokio::spawn(api::server(board.clone(), receivers.reader(), access.clone()).serve(listener, ended));
            self.supervise(&mut signals, &control, &board, &receivers, &access).await
        };
        let outcome = outcome.await;
        let why =
            board.stopping.get_or_init(|| outcome.as_ref().map_or_else(Failure::to_string, |()| "told to".into()));
        info!("stopping: {why}");
        let restored = match &fleet {
            Some(fleet) => fleet.release().await.map_err(Failure::failed),
            None => Ok(()),
        };
        if let Some(scribe) = scribe {
            scribe.finish().await;
        }
        if let Some(push) = push {
            push.finish().await;
        }
        receivers.shutdown().await;
        restored.and(outcome)
    }

    async fn fleet(&self) -> Outcome<Option<Fleet>> {
        let (verb, fleet) = if self.observe {
            ("observing", self.docker.observe().await.inspect_err(|why| warn!("observing traces alone: {why}")).ok())
        } else {
            ("managing", Some(self.docker.claim(self.docker.project.clone()).await?))
        };
        if let Some(fleet) = &fleet {
            info!("{verb} the containers of {} that have trimtab.enable=true, with {}", fleet.project(), self.policy);
        }
        Ok(fleet)
    }

    /// Returns when the sidecar is told to stop, or fails when one of its parts has.
    async fn supervise(
        &self,
        signals: &mut Signals,
        control: &JoinHandle<()>,
        board: &Board,
        traces: &Reader,
        access: &Access,
    ) -> Outcome {
        let mut watchdog = Watchdog::default();
        let mut looks = tokio::time::interval(Duration::from_secs(1));
        looks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                heard = signals.next() => match heard {
                    Heard::Stop => return Ok(()),
                    Heard::HangUp => self.reload(board, access),
                },
                _ = looks.tick() => {
                    if control.is_finished() || watchdog.finds_stuck(board.ticks()) {
                        return Err(Failure::failed("the control loop has stopped; this is a bug in trimtab"));
                    }
                    if !traces.is_alive() {
                        return Err(Failure::failed("the trace receivers have stopped; this is a bug in trimtab"));
                    }
                }
            }
        }
    }

    fn reload(&self, board: &Board, access: &Access) {
        if let Err(fault) = self.ingest.access.read_into(access) {
            error!("the old token and certificate stay in force: {fault}");
        }
        match self.settings() {
            Ok(settings) if settings == board.split.read().settings => info!("the configuration has not changed"),
            Ok(settings) => {
                info!("the new configuration is in force; every container starts again from its ceiling");
                *board.reloaded() = Some(settings);
            }
            Err(fault) => error!("the old configuration stays in force: {fault}"),
        }
    }
}
