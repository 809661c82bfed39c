//! The slow loops of every node.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use trimtab_cluster::{AgentRegistry, AgentState, wire};
use trimtab_core::cluster::Guidance;
use trimtab_core::{
    ContainerStatus, Controller, Cores, Moment, PolicyKind, ServiceStatus, Settings, Weight, tightest_objectives,
};
use trimtab_graph::Name;
use trimtab_report::numbers::millis;
use trimtab_report::services::{
    Container, Crowding, Delay, Delays, Node, Service, Services, Sharing, Traffic, Unmanaged, round_cores,
};
use trimtab_report::throttling::qualify_reasons;

use super::listings;
use crate::control::{DirectoryFeed, Role, Tick, TraceFeed, Worker};
use crate::decisions::Decision;
use crate::traces::TraceSource;

const SECONDS_PER_DELAYS: u64 = 5;

type Downstream = BTreeMap<Name, BTreeSet<Name>>;

/// The handlers of the agents' calls lock the registry, so only workers touch it.
pub struct Coordinator {
    stack: String,
    agents: Worker<Moment, (Vec<Arc<AgentState>>, Vec<wire::Change>)>,
    guidance: Worker<(BTreeMap<Name, Vec<Guidance>>, Downstream), ()>,
    delays: Worker<(), Delays>,
    traces: TraceFeed,
    directory: DirectoryFeed<Vec<Arc<AgentState>>>,
    /// By node: when the last report that the controller was given had arrived.
    taken: HashMap<Name, Duration>,
}

impl Coordinator {
    /// Fails if it cannot start a thread.
    pub fn new(stack: String, registry: Arc<AgentRegistry>, traces: Arc<dyn TraceSource>) -> io::Result<Self> {
        let (for_agents, for_guidance) = (registry.clone(), registry.clone());
        Ok(Self {
            stack,
            agents: Worker::spawn("agents", move |now| for_agents.snapshot(now))?,
            guidance: Worker::spawn("guidance", move |(guidance, downstream)| {
                for_guidance.set_guidance(&guidance, downstream)
            })?,
            delays: Worker::spawn("delays", move |()| delays(&registry))?,
            directory: DirectoryFeed::new(traces.clone(), listings::of_agents)?,
            traces: TraceFeed::new(traces)?,
            taken: HashMap::new(),
        })
    }

    fn take_reports(&mut self, controller: &mut Controller, now: Moment, agents: &[Arc<AgentState>]) {
        controller.set_containers(now, agents.iter().flat_map(|agent| agent.specs.iter().cloned()).collect());
        let fresh = agents.iter().filter(|agent| self.taken.get(&agent.id) != Some(&agent.heard.elapsed));
        controller.take_readings(now, fresh.flat_map(|agent| agent.readings.iter().map(|each| (&agent.id, each))));
        self.taken = agents.iter().map(|agent| (agent.id.clone(), agent.heard.elapsed)).collect();
        let objectives = agents.iter().flat_map(|agent| agent.unmanaged_objectives.clone());
        controller.set_unmanaged_objectives(tightest_objectives(objectives));
    }

    /// The containers of a silent node are left out, since nothing is known of them now.
    fn report(&self, now: Moment, statuses: &[ServiceStatus], agents: &[Arc<AgentState>]) -> Services {
        let connected = || agents.iter().map(|agent| &**agent).filter(|agent| agent.is_connected(now));
        let by_id: HashMap<&str, (&AgentState, &wire::State)> = connected()
            .flat_map(|agent| agent.report.containers.iter().map(move |each| (&*each.id, (agent, &each.state))))
            .collect();
        let shown = |status: &ContainerStatus| by_id.get(&*status.id).map(|(agent, it)| container(status, agent, it));
        let mut nodes: Vec<_> = agents.iter().filter(|it| !it.report.is_leaving).map(|it| node(now, it)).collect();
        nodes.sort_by(|one, other| one.name.cmp(&other.name));
        let all =
            |is: fn(&wire::Node) -> bool| connected().next().is_some() && connected().all(|it| is(&it.report.node));
        Services {
            policy: if all(|node| node.is_guarding) { PolicyKind::Guard } else { PolicyKind::Trim }.to_string(),
            observe: all(|node| node.is_observing),
            services: statuses.iter().map(|status| Service::new(status, shown)).collect(),
            unmanaged: connected().flat_map(|agent| &agent.report.unmanaged).map(unmanaged).collect(),
            nodes: Some(nodes),
            ..self.initial_report()
        }
    }
}

impl Role for Coordinator {
    fn initial_report(&self) -> Services {
        let (project, policy) = (Some(self.stack.clone()), PolicyKind::Trim.to_string());
        Services { project, policy, nodes: Some(Vec::new()), ..Services::default() }
    }

    fn start(&mut self, settings: Settings) -> Controller {
        self.traces.restart();
        self.taken.clear();
        Controller::of_coordinator(settings)
    }

    fn tick(&mut self, controller: &mut Controller, tick: &Tick) -> Vec<Decision> {
        let snapshot = self.agents.take();
        if tick.every(1) {
            self.agents.submit(tick.now);
        }
        if let Some(delays) = self.delays.take() {
            tick.state.delays.publish(delays);
        }
        if tick.every(SECONDS_PER_DELAYS) {
            self.delays.submit(());
        }

        // Visits are judged by the throttling that they met, so the agents' readings go in first.
        if let Some((agents, _)) = &snapshot {
            self.take_reports(controller, tick.now, agents);
        }
        self.traces.tick(controller, tick);
        let Some((agents, changes)) = snapshot else { return Vec::new() };
        self.guidance.take();
        self.guidance.submit((controller.guidance(), controller.downstream()));
        tick.state.services.publish(qualify_reasons(self.report(tick.now, &controller.status(), &agents)));
        let connected = agents.into_iter().filter(|agent| agent.is_connected(tick.now));
        self.directory.submit(tick.now.elapsed, connected.collect());
        changes.into_iter().map(decision).collect()
    }
}

fn delays(registry: &AgentRegistry) -> Delays {
    let delay = |([from, to], delay): ([Name; 2], _)| Delay { from, to, ms: millis(delay) };
    Delays { delays: registry.delays().into_iter().map(delay).collect() }
}

fn unmanaged(reported: &wire::Unmanaged) -> Unmanaged {
    Unmanaged {
        name: reported.name.as_str().into(),
        why: reported.why.clone(),
        code: reported.code.clone(),
        service: None,
    }
}

fn container(status: &ContainerStatus, agent: &AgentState, state: &wire::State) -> Container {
    Container {
        id: status.id.clone(),
        name: status.name.clone(),
        node: Some(agent.report.node.name.as_str().into()),
        project: None,
        peak_cpus: Cores::default(),
        compose_service: state.compose_service.as_deref().map(Name::from),
        quota_period: None,
        other_limits: Default::default(),
        leftover: None,
        sensor: state.sensor.clone(),
        quota_cpus: Cores(state.quota_cpus),
        applied_cpus: state.applied_cpus.map(Cores),
        usage_cpus: state.usage_cpus.map(Cores),
        need_cpus: state.need_cpus.map(Cores),
        throttled_share: state.throttled_share,
        original_cpus: state.original_cpus.map(Cores),
        min_cpus: Cores(state.min_cpus),
        max_cpus: Cores(state.max_cpus),
        reason: state.reason.clone(),
        why: state.why.clone(),
        error: state.error.clone(),
        traffic: Traffic::of(status),
        startup: Default::default(),
        pod: None,
        sharing: Sharing {
            weight: state.weight.map(Weight),
            weight_error: state.weight_error.clone(),
            cpu_wait_share: state.cpu_wait_share,
            crowding: state.crowding.as_ref().map(|crowding| Crowding {
                neighbour: crowding.neighbour.as_deref().map(Name::from),
                why: crowding.why.clone(),
            }),
        },
    }
}

pub(super) fn node(now: Moment, agent: &AgentState) -> Node {
    let wire::Report { node, containers, .. } = &agent.report;
    let total = |cores: fn(&wire::State) -> f64| {
        agent
            .is_connected(now)
            .then(|| round_cores(Cores(containers.iter().fold(0.0, |sum, each| sum + cores(&each.state)))))
    };
    Node {
        id: agent.id.clone(),
        name: node.name.as_str().into(),
        version: node.version.clone(),
        connected: agent.is_connected(now),
        silent_seconds: agent.silence(now).as_secs(),
        clock_offset_ms: (1e3 * (node.clock - agent.heard.wall.0.as_secs_f64())).round(),
        cpus: Cores(node.cores),
        containers: containers.len(),
        quota_cpus: total(|state| state.quota_cpus),
        usage_cpus: total(|state| state.usage_cpus.unwrap_or(0.0)),
    }
}

fn decision(wire::Change { id, name, at, from, to, why }: wire::Change) -> Decision {
    Decision { id: id.into(), at, container: name.into(), from: Cores(from), to: Cores(to), why }
}
