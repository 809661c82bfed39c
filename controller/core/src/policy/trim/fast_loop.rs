//! The fast loop of `trim` reads CPU counters, and turns each container's allowance into a quota.

use std::collections::{BTreeMap, BTreeSet};

use trimtab_graph::Name;

use super::burst_history::BurstHistory;
use super::burst_loop::BurstLoop;
use super::quota_loop::{QuotaLoop, Signals};
use crate::allowance::Allowance;
use crate::cluster::Surge;
use crate::container::Container;
use crate::estimates::Estimates;
use crate::learnt::OfBursts;
use crate::policy::Decision;
use crate::policy::per_container::PerContainer;
use crate::stack::Stack;
use crate::units::seconds;
use crate::{Cores, Headroom, Reason};

/// What one container's fast loop goes by.
pub struct Inputs<'a> {
    pub allowance: Allowance,
    pub headroom: Headroom,
    /// The services that rise with it in a surge.
    pub downstream: Option<&'a BTreeSet<Name>>,
}

#[derive(Default)]
pub struct FastLoop {
    loops: PerContainer<(QuotaLoop, BurstLoop)>,
    /// By service, so that replicas share one, and it outlives a restart.
    histories: BTreeMap<Name, BurstHistory>,
}

impl FastLoop {
    pub fn estimates(&self, container: &Container) -> Estimates<'_> {
        self.loops.get(container).map(|(quota_loop, _)| quota_loop.estimates()).unwrap_or_default()
    }

    pub fn inherit(&mut self, learnt: &BTreeMap<Name, OfBursts>) {
        self.histories = learnt.iter().map(|(service, it)| (service.clone(), BurstHistory::inheriting(it))).collect();
    }

    pub fn learnt(&self) -> BTreeMap<Name, OfBursts> {
        self.histories.iter().filter_map(|(service, it)| Some((service.clone(), it.learnt()?))).collect()
    }

    pub fn decide<'a>(
        &mut self,
        stack: &'a Stack,
        mut inputs: impl FnMut(&'a Container) -> Inputs<'a>,
    ) -> Vec<Decision> {
        self.loops.forget_departed(stack);
        self.histories.retain(|_, history| !history.has_expired(stack.now));
        let watch = |container: &'a Container| {
            let inputs = inputs(container);
            let history = self.histories.entry(container.spec.identity.service().clone()).or_default();
            history.advance(stack.now);
            let (quota_loop, burst_loop) = self.loops.of(container);
            burst_loop.record(stack, container, inputs.allowance, history);
            (quota_loop.watch(container, inputs.allowance), inputs)
        };
        let watched: Vec<_> = stack.containers.iter().map(watch).collect();

        // A surge starves a chain one service after another, and the delays add up. So the whole path rises at once.
        let surging: Vec<_> =
            watched.iter().filter_map(|(signals, inputs)| signals.surge.zip(inputs.downstream)).collect();
        let callers_surge = |container: &Container| {
            let callers = surging.iter().filter(|(_, downstream)| downstream.contains(&container.service));
            callers.map(|(surge, _)| *surge).chain(container.remote_surge).reduce(Surge::steeper)
        };

        let decide = |(container, (signals, Inputs { allowance, headroom, .. })): (&Container, (Signals, _))| {
            let (quota_loop, burst_loop) = self.loops.of(container);
            if quota_loop.demand().is_none() || !stack.has_counters(container) {
                return Decision { quota: container.bounds.ceiling, reason: Reason::NoCounters };
            }
            let (quota, reason) = if let Some(surge) = signals.surge {
                (quota_loop.follow(container, surge), Reason::Surge { factor: surge.factor })
            } else if let Some(surge) = callers_surge(container) {
                (quota_loop.follow(container, surge), Reason::CallerSurge)
            } else if let Some(run) = signals.starved_for {
                (quota_loop.probe(container), Reason::Starved { throttled_for: seconds(run) })
            } else {
                let history = &self.histories[container.spec.identity.service()];
                let cover = burst_loop.cover(container, allowance.bursts, history);
                let tracked = quota_loop.track(container, allowance, headroom, cover, burst_loop.usage.value);
                tracked.unwrap_or_else(|| (container.quota.0, container.reason.clone()))
            };
            Decision { quota: Cores(quota), reason }
        };
        stack.containers.iter().zip(watched).map(decide).collect()
    }
}
