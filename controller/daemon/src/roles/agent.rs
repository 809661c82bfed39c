//! One node's fast loops, on the coordinator's budgets.

use trimtab_backend::{ContainerState, Containers, Node};
use trimtab_cluster::{Link, wire};
use trimtab_core::{Controller, Cores, PolicyKind, Settings};
use trimtab_report::services::Container;

use super::listings;
use crate::control::{Allocator, Role, Tick};
use crate::decisions::Decision;

pub struct Agent {
    node: wire::Node,
    policy: PolicyKind,
    allocator: Allocator,
    link: Link,
}

impl Agent {
    pub fn new(node: &Node, policy: PolicyKind, containers: Containers, is_observing: bool, link: Link) -> Self {
        let node = wire::Node {
            id: node.id.to_string(),
            name: node.name.to_string(),
            cores: containers.host().cores.0,
            stack: containers.scope().to_string(),
            version: env!("CARGO_PKG_VERSION").into(),
            is_observing,
            is_guarding: policy == PolicyKind::Guard,
            ..wire::Node::default()
        };
        Self { node, policy, allocator: Allocator { containers, is_observing }, link }
    }

    fn report(&self, controller: &Controller, tick: &Tick, states: &[ContainerState]) -> wire::Report {
        let (shown, readings) = (self.allocator.report(controller, states), controller.readings(tick.now));
        let container = |(_, shown): (_, &Container)| {
            let managed = states.iter().filter_map(ContainerState::managed).find(|each| each.spec.id == shown.id)?;
            Some(wire::Container::new(&managed.spec, readings.iter().find(|each| each.id == shown.id), state(shown)))
        };
        wire::Report {
            node: wire::Node { clock: tick.now.wall.0.as_secs_f64(), ..self.node.clone() },
            containers: shown.containers().filter_map(container).collect(),
            unmanaged: states.iter().filter_map(ContainerState::unmanaged).map(unmanaged).collect(),
            listings: listings::for_report(states),
            ..wire::Report::default()
        }
    }
}

impl Role for Agent {
    fn start(&mut self, settings: Settings) -> Controller {
        Controller::of_agent(self.policy, settings)
    }

    fn tick(&mut self, controller: &mut Controller, tick: &Tick) -> Vec<Decision> {
        if let Some(guidance) = self.link.guidance() {
            controller.take_guidance(tick.now, guidance);
        }
        controller.take_surges(&self.link.surges());
        let (states, decisions) = self.allocator.tick(controller, tick);
        self.link.tell_surges(controller.surges());
        controller.record_starts(tick.now, |id| ContainerState::run_so_far(&states, id, tick.state.clock.origin));
        self.link.add_changes(decisions.into_iter().map(change));
        if tick.every(1) {
            self.link.send(self.report(controller, tick, &states));
            tick.state.learnt.publish(controller.learnt());
        }
        // The coordinator shows them.
        Vec::new()
    }
}

fn state(shown: &Container) -> wire::State {
    let figure = |cores: Option<Cores>| cores.map(|cores| cores.0);
    wire::State {
        compose_service: shown.compose_service.as_deref().map(String::from),
        sensor: shown.sensor.clone(),
        quota_cpus: shown.quota_cpus.0,
        applied_cpus: figure(shown.applied_cpus),
        usage_cpus: figure(shown.usage_cpus),
        need_cpus: figure(shown.need_cpus),
        throttled_share: shown.throttled_share,
        original_cpus: figure(shown.original_cpus),
        min_cpus: shown.min_cpus.0,
        max_cpus: shown.max_cpus.0,
        reason: shown.reason.clone(),
        why: shown.why.clone(),
        error: shown.error.clone(),
        weight: shown.sharing.weight.map(|weight| weight.0),
        weight_error: shown.sharing.weight_error.clone(),
        cpu_wait_share: shown.sharing.cpu_wait_share,
        crowding: shown.sharing.crowding.as_ref().map(|crowding| wire::Crowding {
            neighbour: crowding.neighbour.as_deref().map(String::from),
            why: crowding.why.clone(),
        }),
    }
}

fn unmanaged(
    trimtab_backend::Unmanaged { name, reason, objective, .. }: &trimtab_backend::Unmanaged,
) -> wire::Unmanaged {
    let (service, objective) = objective.as_ref().map(|(service, it)| (service.to_string(), it.to_string())).unzip();
    wire::Unmanaged {
        name: name.to_string(),
        why: reason.to_string(),
        service: service.unwrap_or_default(),
        objective,
        code: Some(reason.code().into()),
    }
}

fn change(Decision { id, at, container, from, to, why }: Decision) -> wire::Change {
    wire::Change { id: id.to_string(), name: container.to_string(), at, from: from.0, to: to.0, why }
}
