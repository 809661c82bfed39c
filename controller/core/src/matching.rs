//! Which container served a visit.

use std::collections::BTreeSet;
use std::time::Duration;

use trimtab_graph::{Instance, Name, OperationId, Visit};

use crate::container::Container;

/// Docker's short id, which is also its default host name. A shorter prefix could match by chance.
const SHORT_ID: usize = 12;
/// A container that runs two services keeps the name of the first for as long as that one is heard from.
const NAME_TIMEOUT: Duration = Duration::from_secs(60);

/// Visits to one operation of one process, so that names are looked up once for them all.
pub(crate) struct Batch<'a> {
    pub operation: &'a OperationId,
    pub visits: Vec<&'a Visit>,
    /// Indices of the containers that served them. Visits that name only their service count for every replica.
    pub containers: Vec<usize>,
}

/// Sorts visits into batches. Containers learn their service's name on the way.
pub(crate) fn attribute<'a>(containers: &mut [Container], visits: &'a [Visit], now: Duration) -> Vec<Batch<'a>> {
    let mut groups: foldhash::HashMap<_, Vec<&Visit>> = foldhash::HashMap::default();
    for visit in visits {
        groups.entry((&visit.operation, &visit.instance)).or_default().push(visit);
    }
    let mut groups: Vec<_> = groups.into_iter().collect();
    groups.sort_unstable_by_key(|(key, _)| *key);
    let index = Index::of(containers);
    let batch = |((operation, _), visits): (_, Vec<&'a Visit>)| Batch {
        operation,
        containers: servers(containers, &index, visits[0], now),
        visits,
    };
    groups.into_iter().map(batch).collect()
}

/// Also drops the batches that this leaves empty.
pub(crate) fn retain_visits(batches: &mut Vec<Batch>, keep: impl Fn(&Visit) -> bool) {
    batches.retain_mut(|batch| {
        batch.visits.retain(|visit| keep(visit));
        !batch.visits.is_empty()
    });
}

/// Containers by their short id and by their host name, since a cluster has thousands.
struct Index(foldhash::HashMap<Name, Vec<usize>>);

impl Index {
    fn of(containers: &[Container]) -> Self {
        let mut index = foldhash::HashMap::<_, Vec<_>>::default();
        for (at, Container { spec, .. }) in containers.iter().enumerate() {
            for key in spec.id.get(..SHORT_ID).map(Name::from).into_iter().chain(spec.identity.host_name.clone()) {
                index.entry(key).or_default().push(at);
            }
        }
        Self(index)
    }

    /// Every container that `instance` points at is among these.
    fn candidates(&self, instance: &Instance) -> BTreeSet<usize> {
        let names = [&instance.container_id, &instance.host_name].into_iter().flatten();
        let keys = names.flat_map(|name| [Some(&**name), name.get(..SHORT_ID)]).flatten();
        keys.filter_map(|key| self.0.get(key)).flatten().copied().collect()
    }
}

fn servers(containers: &mut [Container], index: &Index, visit: &Visit, now: Duration) -> Vec<usize> {
    let service = &visit.operation.service;
    let mut found = Vec::new();
    for at in index.candidates(&visit.instance) {
        let container = &mut containers[at];
        let label_agrees = container.spec.identity.labelled.as_ref().is_none_or(|labelled| labelled == service);
        if label_agrees && points_at(&visit.instance, container) {
            if &container.service == service || container.identified_at.is_none_or(|at| at + NAME_TIMEOUT < now) {
                container.service = service.clone();
                container.identified_at = Some(now);
            }
            found.push(at);
        }
    }
    if found.is_empty() {
        found.extend((0..containers.len()).filter(|&at| &containers[at].service == service));
    }
    found
}

fn points_at(instance: &Instance, container: &Container) -> bool {
    let is_id = |text: &str| text.len() >= SHORT_ID && container.spec.id.starts_with(text);
    instance.container_id.as_deref().is_some_and(is_id)
        || instance.host_name.as_deref().is_some_and(is_id)
        || (instance.host_name.is_some() && instance.host_name == container.spec.identity.host_name)
}
