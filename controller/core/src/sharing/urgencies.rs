//! Works out each container's urgency from the graph and the latest requests.

use std::collections::BTreeMap;

use trimtab_graph::Name;

use crate::Objective;
use crate::container::Container;
use crate::stack::Stack;
use crate::status::RecentVisits;
use crate::urgency::{Attainment, Measurement, ObjectiveKey, Urgency};

/// What was last known of an objective. It outlasts a pause in its traffic.
#[derive(Clone, Copy, Default)]
struct Known {
    latest: Option<Measurement>,
    waits_for_unmanaged: bool,
}

#[derive(Default)]
pub(crate) struct Urgencies(BTreeMap<ObjectiveKey, Known>);

impl Urgencies {
    /// Gives each of the stack's containers its urgency. `labelled` objectives count before any trace shows them.
    pub fn update(&mut self, stack: &mut Stack, recent: &RecentVisits, labelled: &BTreeMap<Name, Objective>) {
        self.measure(stack, recent, labelled);
        let mut waiting: BTreeMap<&Name, Vec<Attainment>> = BTreeMap::new();
        for (key, known) in &self.0 {
            let path = stack.services.get(&key.service).into_iter().flat_map(|view| &view.path);
            for service in path.filter(|service| **service != key.service).chain([&key.service]) {
                waiting.entry(service).or_default().push(Attainment { key: key.clone(), latest: known.latest });
            }
        }
        let exposed = self.0.iter().filter(|(_, known)| known.waits_for_unmanaged).map(|(key, _)| key);
        let exposed: Vec<&ObjectiveKey> = exposed.collect();
        let rates = |container: &Container| container.traffic.rates().unwrap_or_default();
        let entering: f64 = stack.containers.iter().map(|container| rates(container).1).sum();
        for container in &mut stack.containers {
            let is_in_graph = stack.services.contains_key(&container.service);
            let objectives = waiting.get(&container.service).cloned().unwrap_or_default();
            // Its slack is under the limit of each objective that it serves, so only others can count.
            let slack = objectives.iter().map(Attainment::slack).min();
            container.urgency = Urgency {
                keeps_own_weight: exposed.iter().any(|key| Some(key.limit) < slack),
                objectives,
                is_in_graph,
                visit_rate: Some(if is_in_graph { rates(container).0 } else { entering }),
            };
        }
    }

    fn measure(&mut self, stack: &Stack, recent: &RecentVisits, labelled: &BTreeMap<Name, Objective>) {
        let before = std::mem::take(&mut self.0);
        let in_graph = stack.model.objectives.iter().map(|(id, objective)| (&id.service, objective));
        let not_yet = labelled.iter().filter(|(service, _)| !stack.services.contains_key(*service));
        let is_unmanaged = |service: &Name| {
            !stack.replicas.contains_key(service) || stack.services.get(service).is_some_and(|it| it.calls_external)
        };
        for (service, &objective) in in_graph.chain(not_yet) {
            self.0.entry(ObjectiveKey { service: service.clone(), limit: objective.limit }).or_insert_with_key(|key| {
                let (before, view) = (before.get(key).copied().unwrap_or_default(), stack.services.get(service));
                Known {
                    latest: recent.measurement(service, objective).or(before.latest),
                    waits_for_unmanaged: view
                        .map_or(before.waits_for_unmanaged, |view| view.path.iter().any(is_unmanaged)),
                }
            });
        }
    }
}
