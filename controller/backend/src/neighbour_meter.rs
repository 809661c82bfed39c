//! Measures the containers that are not managed, in rounds, for as long as someone asks.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::time::Instant;
use trimtab_core::{Cores, Counters};
use trimtab_graph::Name;

use crate::context::Context;
use crate::interface::{Backend, BackendError, CounterSource};
use crate::neighbours::{Neighbour, ROUND};

/// Runs until it is dropped.
pub(crate) async fn measure<B: Backend>(context: &Context<B>) {
    let (neighbours, mut sources) = (&context.registry.neighbours, HashMap::new());
    loop {
        neighbours.until_wanted().await;
        match round(context, &mut sources).await {
            Ok(found) => neighbours.set(found),
            Err(_) => tokio::time::sleep(ROUND).await,
        }
    }
}

/// `sources` are kept by id, since to find a cgroup is a search.
async fn round<B: Backend>(
    context: &Context<B>,
    sources: &mut HashMap<Name, Arc<dyn CounterSource>>,
) -> Result<Vec<Neighbour>, BackendError> {
    let mut running = context.backend.list_running().await?;
    running.retain(|(id, _)| context.registry.slots().get(id).is_none_or(|slot| slot.state().managed().is_none()));
    let (origin, mut known) = (Instant::now().into_std(), std::mem::take(sources));
    let mut before: Vec<(Name, Name, Counters)> = Vec::new();
    for (id, name) in running {
        // A container that has restarted has a new cgroup, and the old one no longer reads.
        let source = match known.remove(&id).filter(|source| source.read(origin).is_some()) {
            Some(source) => Some(source),
            None => context.backend.kernel_counters(&id).await,
        };
        let Some(source) = source else { continue };
        before.extend(source.read(origin).map(|counters| (id.clone(), name, counters)));
        sources.insert(id, source);
    }
    tokio::time::sleep(ROUND).await;
    let usage = |(id, name, before): (Name, Name, Counters)| {
        let after = sources.get(&id)?.read(origin)?;
        let span = after.at.checked_sub(before.at).filter(|span| !span.is_zero())?;
        Some(Neighbour { name, usage: Cores(after.used.checked_sub(before.used)?.div_duration_f64(span)) })
    };
    Ok(before.into_iter().filter_map(usage).collect())
}
