//! A project's containers, as the rest of trimtab sees them.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use tokio::sync::{Mutex, Notify};
use trimtab_core::{Allocation, ContainerSpec, HostObservation};
use trimtab_graph::Name;

use crate::cgroup::SOURCE_NAME;
use crate::context::{Context, WriteAccess};
use crate::discovery::Discovery;
use crate::interface::{Backend, BackendConfig, BackendError, CounterSource, Host};
use crate::journal::Journal;
use crate::lock::{LockError, ProjectLock};
use crate::neighbour_meter;
use crate::neighbours::Neighbour;
use crate::predecessors::Predecessors;
use crate::project::Project;
use crate::registry::{Desired, Registry};
use crate::state::ContainerState;

/// Shorter than the overlay's `stop_grace_period`, so that a failure is still reported.
const RESTORE_TIMEOUT: Duration = Duration::from_secs(45);
/// An engine that has answered nothing for this long is away, and not merely slow.
const SILENCE: Duration = Duration::from_secs(5);
const PROBE_INTERVAL: Duration = Duration::from_millis(500);

/// Why no setting can be read or written.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Outage {
    #[error("the engine has not answered for {} s", .0.as_secs())]
    Silent(Duration),
    #[error("the engine's socket has been replaced, and this container can mount the new one only by starting again")]
    CutOff,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "the original limits of {} are not known to be back. They stay in the journal, and the next start puts \
     them back. So does `trimtab restore`",
    .0.join(", ")
)]
pub struct RestoreError(Vec<Name>);

/// A cheap handle. Whoever [manages](Self::manage) and watches containers has to [`release`](Self::release) them.
#[derive(Clone)]
pub struct Containers {
    registry: Arc<Registry>,
    tasks: Arc<dyn AnyTasks>,
    host_counters: Option<Arc<dyn CounterSource>>,
    can_write: bool,
}

impl Containers {
    /// Takes the sole right to change the project's limits, and opens its journal in `state_dir`.
    pub fn manage<B: Backend>(backend: B, state_dir: &Path) -> Result<Self, LockError> {
        let lock = ProjectLock::take(backend.config(), state_dir)?;
        let journal = Journal::open(state_dir, &backend.config().project)?;
        let predecessors = Predecessors::open(state_dir, &backend.config().project);
        let write_access = Some(WriteAccess { journal, predecessors, _lock: lock });
        Ok(Self::new(Context { backend, registry: Arc::default(), write_access }))
    }

    /// Writes nothing, whatever is requested.
    pub fn observe<B: Backend>(backend: B) -> Self {
        Self::new(Context { backend, registry: Arc::default(), write_access: None })
    }

    fn new<B: Backend>(context: Context<B>) -> Self {
        let (registry, can_write, context) = (context.registry.clone(), context.journal().is_some(), Arc::new(context));
        let discovery = Arc::new(Mutex::new(Discovery::new(context.clone())));
        let host_counters = context.backend.host_counters();
        let tasks = Arc::new(Tasks { context, discovery, stop_watching: Arc::default() });
        Self { registry, tasks, host_counters, can_write }
    }

    /// Finds the project's containers, and follows them from then on.
    pub async fn watch(&self) -> Result<(), BackendError> {
        self.tasks.watch().await
    }

    pub fn project(&self) -> &Project {
        &self.tasks.config().project
    }

    pub fn host(&self) -> &Host {
        &self.tasks.config().host
    }

    pub fn outage(&self) -> Option<Outage> {
        let silence = self.registry.silent_since().map(|since| since.elapsed())?;
        if self.tasks.is_cut_off() {
            Some(Outage::CutOff)
        } else {
            (silence >= SILENCE).then_some(Outage::Silent(silence))
        }
    }

    /// The host's counters, with their time counted from `origin`.
    pub fn observe_host(&self, states: &[ContainerState], origin: Instant) -> HostObservation {
        // If no container is found among the cgroups, they may be those of another machine than the engine's.
        let is_local = states.iter().filter_map(ContainerState::managed).any(|it| it.sensor() == SOURCE_NAME);
        let counters = self.host_counters.as_ref().filter(|_| is_local).and_then(|source| source.read(origin));
        HostObservation { cores: self.host().cores, counters }
    }

    /// The running containers that are not managed. They are measured only while this is called, so at first, and
    /// while the engine is silent, there is no answer.
    pub fn neighbours(&self) -> Option<Vec<Neighbour>> {
        self.registry.neighbours.get()
    }

    pub fn states(&self) -> Vec<ContainerState> {
        self.registry.slots().values().map(|slot| slot.state().clone()).collect()
    }

    /// Asks for an allocation, and says whether it differs from the last. The container's reconciler does the rest.
    pub fn request(&self, container: &ContainerSpec, allocation: Allocation, why: impl Display) -> bool {
        let Some(slot) = self.registry.slots().get(&container.id).cloned() else { return false };
        let mut desired = slot.desired();
        if desired.as_ref().is_some_and(|last| last.run == container.run && last.allocation == allocation) {
            return false;
        }
        *desired = Some(Desired { run: container.run.clone(), allocation, why: why.to_string() });
        if self.can_write {
            slot.wake.notify_one();
        }
        true
    }

    /// Puts back every original in the journal. Requests have no effect from here on.
    pub async fn release(&self) -> Result<(), RestoreError> {
        self.registry.release();
        self.tasks.restore().await
    }
}

/// [`Tasks`], without the type of its back end.
#[async_trait]
trait AnyTasks: Send + Sync {
    fn config(&self) -> &BackendConfig;
    fn is_cut_off(&self) -> bool;
    async fn watch(&self) -> Result<(), BackendError>;
    async fn restore(&self) -> Result<(), RestoreError>;
}

struct Tasks<B: Backend> {
    context: Arc<Context<B>>,
    discovery: Arc<Mutex<Discovery<B>>>,
    stop_watching: Arc<Notify>,
}

#[async_trait]
impl<B: Backend> AnyTasks for Tasks<B> {
    fn config(&self) -> &BackendConfig {
        self.context.backend.config()
    }

    fn is_cut_off(&self) -> bool {
        self.context.backend.is_cut_off()
    }

    async fn watch(&self) -> Result<(), BackendError> {
        let (mut discovery, stop) = (self.discovery.clone().lock_owned().await, self.stop_watching.clone());
        discovery.relist().await?;
        let context = self.context.clone();
        tokio::spawn(async move {
            tokio::select! {
                () = discovery.run() => {}
                () = neighbour_meter::measure(&context) => {}
                () = stop.notified() => {}
            }
        });
        Ok(())
    }

    async fn restore(&self) -> Result<(), RestoreError> {
        self.stop_watching.notify_one();
        let Some(journal) = self.context.journal() else { return Ok(()) };
        // An engine that shuts down closes its API first, and then waits for its containers, this one among them.
        tokio::select! {
            () = async { self.discovery.lock().await.finish().await } => {}
            () = tokio::time::sleep(RESTORE_TIMEOUT) => {}
            () = until_silent(&self.context.backend), if self.config().own_id.is_some() => {
                tracing::warn!("{} does not answer, and may be waiting for this container to stop", B::NAME);
            }
        }
        let left = journal.names();
        if left.is_empty() { Ok(()) } else { Err(RestoreError(left)) }
    }
}

async fn until_silent(backend: &impl Backend) {
    let answers = || async {
        while backend.list().await.is_err() {
            tokio::time::sleep(PROBE_INTERVAL).await;
        }
    };
    while tokio::time::timeout(SILENCE, answers()).await.is_ok() {
        tokio::time::sleep(PROBE_INTERVAL).await;
    }
}
