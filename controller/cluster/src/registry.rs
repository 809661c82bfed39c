//! The coordinator's list of agents: what each last said, and what it is to be told.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tonic::Status;
use tracing::{info, warn};
use trimtab_core::cluster::{Guidance, Reading, SurgeRoutes, TIMEOUT};
use trimtab_core::{ContainerSpec, Moment, Objective};
use trimtab_graph::Name;

use crate::convert::Invalid;
use crate::delays::Delays;
use crate::inbox::Inbox;
use crate::surges::Exchange;
use crate::wire::{Answer, Budget, Change, KUBERNETES, Peer, Report};

/// A silent node's labels count for this long, so that an objective outlasts a network partition, a drain or an agent's update.
const RETENTION: Duration = Duration::from_secs(300);
const MAX_NODES: usize = 2_000;
const PEERS_AT_ONCE: usize = 4;

/// One agent's last report.
pub struct AgentState {
    pub id: Name,
    /// Its readings, changes and delays have been taken out.
    pub report: Report,
    pub specs: Vec<ContainerSpec>,
    pub readings: Vec<Reading>,
    pub unmanaged_objectives: Vec<(Name, Objective)>,
    pub heard: Moment,
}

impl AgentState {
    fn new(mut report: Report, heard: Moment) -> Result<Self, Invalid> {
        report.check()?;
        let (mut specs, mut readings) = (Vec::new(), Vec::new());
        for container in &mut report.containers {
            let spec = container.spec()?;
            readings.extend(container.reading.take().map(|reading| reading.read(spec.id.clone())).transpose()?);
            specs.push(spec);
        }
        let (id, unmanaged_objectives) = (report.node.id.as_str().into(), report.objectives()?);
        Ok(Self { id, report, specs, readings, unmanaged_objectives, heard })
    }

    pub fn silence(&self, now: Moment) -> Duration {
        now.elapsed.saturating_sub(self.heard.elapsed)
    }

    pub fn is_connected(&self, now: Moment) -> bool {
        !self.report.is_leaving && self.silence(now) < TIMEOUT
    }
}

#[derive(Default)]
struct Entries {
    agents: BTreeMap<Name, Entry>,
    changes: Inbox,
    delays: Delays,
    budgets: BTreeMap<Name, Vec<Budget>>,
}

struct Entry {
    agent: Arc<AgentState>,
    /// How many peers it has been asked to measure.
    measured: usize,
    is_silence_logged: bool,
}

pub struct AgentRegistry {
    stack: String,
    entries: Mutex<Entries>,
    pub(crate) surges: Exchange,
}

impl AgentRegistry {
    pub fn new(stack: String) -> Self {
        Self { stack, entries: Mutex::default(), surges: Exchange::new() }
    }

    pub fn receive(&self, now: Moment, report: Report) -> Result<Answer, Status> {
        if report.node.stack != self.stack {
            return Err(Status::failed_precondition(format!("it coordinates the stack {}", self.stack)));
        }
        let mut agent =
            AgentState::new(report, now).map_err(|why| Status::invalid_argument(format!("a report: {why}")))?;
        let (id, entries) = (agent.id.clone(), &mut *self.entries());
        let earlier = entries.agents.get(&id);
        if earlier.is_none() && entries.agents.len() >= MAX_NODES {
            return Err(Status::resource_exhausted(format!("it has {MAX_NODES} nodes already")));
        }
        if agent.report.is_leaving {
            if earlier.is_none_or(|entry| !entry.agent.report.is_leaving) {
                info!("the agent on {:?} has stopped", agent.report.node.name);
            }
        } else if earlier.is_none_or(|entry| !entry.agent.is_connected(now)) {
            info!("the agent on {:?} reports", agent.report.node.name);
        }
        let measured = earlier.map_or(0, |entry| entry.measured);
        let next_change = entries.changes.receive(now.elapsed, &mut agent.report);
        for delay in std::mem::take(&mut agent.report.delays) {
            if let Some((peer, _)) = entries.agents.get_key_value(&*delay.node).filter(|(peer, _)| **peer != id) {
                entries.delays.add([id.clone(), peer.clone()], Duration::from_secs_f64(delay.seconds));
            }
        }
        // Only `place` needs delays, and it plans for a swarm.
        let peers = if self.stack == KUBERNETES { Vec::new() } else { entries.peers(now, &id, measured) };
        let entry = Entry { agent: Arc::new(agent), measured: measured + peers.len(), is_silence_logged: false };
        entries.agents.insert(id.clone(), entry);
        Ok(Answer { budgets: entries.budgets.get(&id).cloned().unwrap_or_default(), peers, next_change })
    }

    /// Every agent that has been heard lately, and the changes of quota since the last call.
    pub fn snapshot(&self, now: Moment) -> (Vec<Arc<AgentState>>, Vec<Change>) {
        let Entries { agents, changes, delays, .. } = &mut *self.entries();
        agents.extract_if(.., |_, entry| entry.agent.silence(now) > RETENTION).for_each(|(id, _)| delays.forget(&id));
        for Entry { agent, is_silence_logged, .. } in agents.values_mut() {
            if !agent.report.is_leaving && !agent.is_connected(now) && !std::mem::replace(is_silence_logged, true) {
                warn!("the agent on {:?} has fallen silent", agent.report.node.name);
            }
        }
        (agents.values().map(|entry| entry.agent.clone()).collect(), changes.take())
    }

    /// Sets what each node is told from now on. Word of a service's surge goes to the nodes of those `downstream` of it.
    pub fn set_guidance(&self, guidance: &BTreeMap<Name, Vec<Guidance>>, downstream: BTreeMap<Name, BTreeSet<Name>>) {
        self.surges.set_routes(SurgeRoutes::new(guidance, downstream));
        let budgets = guidance.iter().map(|(node, own)| (node.clone(), own.iter().map(Budget::new).collect()));
        let budgets = budgets.collect();
        self.entries().budgets = budgets;
    }

    /// The round trip between each two nodes that have been measured, by their ids.
    pub fn delays(&self) -> Vec<([Name; 2], Duration)> {
        self.entries().delays.minimums().map(|(pair, delay)| (pair.clone(), delay)).collect()
    }

    fn entries(&self) -> MutexGuard<'_, Entries> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Entries {
    /// A few at a time and in turn, so that an agent's work does not grow with the cluster.
    fn peers(&self, now: Moment, own: &Name, measured: usize) -> Vec<Peer> {
        let agents = self.agents.values().map(|entry| &entry.agent);
        let mut others: Vec<_> = agents.filter(|agent| &agent.id != own && agent.is_connected(now)).collect();
        let turn = (others.partition_point(|agent| &agent.id < own) + measured).checked_rem(others.len());
        others.rotate_left(turn.unwrap_or(0));
        let peer =
            |agent: &Arc<AgentState>| Peer { node: agent.id.to_string(), address: agent.report.node.address.clone() };
        others.into_iter().take(PEERS_AT_ONCE).map(peer).collect()
    }
}
