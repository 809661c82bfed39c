//! Gives each of the project's containers a reconciler, and wakes it when its container changes.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use tokio::task::{self, JoinSet};
use tokio::time::Instant;
use tracing::{error, info, warn};
use trimtab_graph::Name;

use crate::context::Context;
use crate::interface::{Backend, BackendError, Change, ChangeKind};
use crate::reconciler::Reconciler;
use crate::registry::Slot;

/// Covers for an event that was lost.
const RELIST: Duration = Duration::from_secs(30);
const RECONNECT: Duration = Duration::from_secs(1);

pub(crate) struct Discovery<B: Backend> {
    context: Arc<Context<B>>,
    reconcilers: JoinSet<()>,
    container_ids: HashMap<task::Id, Name>,
}

impl<B: Backend> Discovery<B> {
    pub fn new(context: Arc<Context<B>>) -> Self {
        Self { context, reconcilers: JoinSet::new(), container_ids: HashMap::new() }
    }

    /// Runs until it is dropped or [`Self::finish`] takes over.
    pub async fn run(&mut self) {
        loop {
            let cause = match self.follow().await {
                Ok(()) => "its events have ended".into(),
                Err(error) => error.to_string(),
            };
            if self.context.registry.silent_since().is_none() {
                *self.context.registry.silent_since() = Some(Instant::now());
                warn!("lost touch with {}: {cause}; trying again", B::NAME);
            }
            tokio::time::sleep(RECONNECT).await;
        }
    }

    /// After a release, waits until the reconcilers have put every original back.
    pub async fn finish(&mut self) {
        while let Some(ended) = self.reconcilers.try_join_next_with_id() {
            self.remove(ended);
        }
        self.add_journalled();
        self.wake_all();
        // A copy that no sidecar has seen is in no journal yet. Where there is no list, the next start finds it.
        self.relist().await.ok();
        while let Some(ended) = self.reconcilers.join_next_with_id().await {
            self.remove(ended);
        }
    }

    async fn follow(&mut self) -> Result<(), BackendError> {
        let mut changes = self.context.backend.changes();
        self.relist().await?;
        self.add_journalled();
        if self.context.registry.silent_since().take().is_some() {
            info!("{} answers again", B::NAME);
            self.wake_all();
        }
        let mut relist = tokio::time::interval_at(Instant::now() + RELIST, RELIST);
        relist.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                change = changes.next() => {
                    let Some(Change { id, kind }) = change.transpose()? else { return Ok(()) };
                    let slot = self.context.registry.slots().get(&id).cloned();
                    match slot {
                        Some(slot) => slot.note_event(kind),
                        None if kind == ChangeKind::Network => {}
                        None => self.relist().await?,
                    }
                }
                Some(ended) = self.reconcilers.join_next_with_id() => self.remove(ended),
                _ = relist.tick() => self.relist().await?,
            }
        }
    }

    pub async fn relist(&mut self) -> Result<(), BackendError> {
        for id in self.context.backend.list().await? {
            self.add(id);
        }
        Ok(())
    }

    /// A container that an earlier sidecar changed needs a reconciler, listed or not.
    fn add_journalled(&mut self) {
        let ids: Vec<Name> = self.context.journal().map(|journal| journal.ids()).unwrap_or_default();
        ids.into_iter().for_each(|id| self.add(id));
    }

    fn add(&mut self, id: Name) {
        self.context.registry.slots().entry(id.clone()).or_insert_with(|| {
            let slot = Arc::new(Slot::default());
            let reconciler = Reconciler::new(self.context.clone(), slot.clone(), id.clone());
            self.container_ids.insert(self.reconcilers.spawn(reconciler.run()).id(), id);
            slot
        });
    }

    fn remove(&mut self, ended: Result<(task::Id, ()), task::JoinError>) {
        let task = ended.inspect_err(|panic| error!("a container's reconciler failed, and will be replaced: {panic}"));
        if let Some(id) = self.container_ids.remove(&task.map_or_else(|panic| panic.id(), |(task, ())| task)) {
            self.context.registry.slots().remove(&id);
        }
    }

    fn wake_all(&self) {
        self.context.registry.slots().values().for_each(|slot| slot.note_event(ChangeKind::Other));
    }
}
