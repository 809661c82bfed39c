//! The state machine that the sidecar and the simulator drive.

use std::collections::BTreeMap;

use trimtab_graph::{Graph, Name, Warning, Window};

use crate::best_effort::BestEffort;
use crate::budget::{Budgets, Model};
use crate::container::Container;
use crate::nominal::NominalTimes;
use crate::policy::{self, Decision, Policy, Trim};
use crate::recommend::{Evidence, Recorder};
use crate::stack::Stack;
use crate::status::RecentVisits;
use crate::{
    Allocation, ContainerId, ContainerSpec, Cores, Learnt, Moment, Objective, Observation, Part, PolicyKind, Reason,
    ServiceStatus, Settings, tightest_objectives,
};
use crate::{declared, matching, throttling};

/// One container's part of a plan.
#[derive(Clone, Debug, PartialEq)]
pub struct Planned {
    pub id: ContainerId,
    pub allocation: Allocation,
    /// Its cap in cores, even where that is the user's own.
    pub quota: Cores,
    /// What the plan before this one gave it.
    pub previous: Cores,
    pub reason: Reason,
}

pub struct Controller {
    kind: PolicyKind,
    pub(crate) policy: Box<dyn Policy>,
    pub(crate) stack: Stack,
    best_effort: BestEffort,
    nominal: NominalTimes,
    recent: RecentVisits,
    pub(crate) recorder: Option<Recorder>,
    next_key: u64,
    whole_steps: bool,
    unmanaged_objectives: BTreeMap<Name, Objective>,
}

impl Controller {
    pub fn new(kind: PolicyKind, settings: Settings) -> Self {
        Self {
            kind,
            policy: policy::build(kind),
            stack: Stack { settings, ..Stack::default() },
            best_effort: BestEffort::default(),
            nominal: NominalTimes::default(),
            recent: RecentVisits::default(),
            recorder: None,
            next_key: 0,
            whole_steps: true,
            unmanaged_objectives: BTreeMap::new(),
        }
    }

    /// For plants that, unlike Docker, take any fraction of a core.
    pub fn with_fractional_quotas(self) -> Self {
        Self { whole_steps: false, ..self }
    }

    /// `trim` with one part taken out, for the benchmark's ablation.
    #[doc(hidden)]
    pub fn trim_without(part: Part, settings: Settings) -> Self {
        Self { policy: Box::new(Trim::without(part)), ..Self::new(PolicyKind::Trim, settings) }
    }

    /// Starts from what an earlier controller had learnt.
    pub fn inheriting(mut self, learnt: Learnt) -> Self {
        self.policy.inherit(learnt);
        self
    }

    /// Also gathers what a recommendation of fixed quotas rests on.
    pub fn keeping_evidence(self) -> Self {
        Self { recorder: Some(Recorder::default()), ..self }
    }

    pub fn evidence(&self) -> Evidence {
        self.recorder.as_ref().map(|recorder| recorder.evidence.clone()).unwrap_or_default()
    }

    pub fn learnt(&self) -> Option<Learnt> {
        self.policy.learnt(&self.stack)
    }

    /// Replaces the list of managed containers. One that is new, or has restarted, begins its grace period.
    pub fn set_containers(&mut self, now: Moment, specs: Vec<ContainerSpec>) {
        let known = self.stack.containers.drain(..).chain(self.best_effort.containers.drain(..));
        let mut known: foldhash::HashMap<_, _> = known.map(|each| (each.spec.id.clone(), each)).collect();
        for spec in specs {
            let same = known.remove(&spec.id).filter(|each| each.spec.run == spec.run);
            let container = if let Some(mut container) = same {
                container.spec = spec;
                container.rebound(&self.stack.settings);
                container
            } else {
                self.next_key += 1;
                Container::new(spec, self.next_key, now.elapsed, &self.stack.settings)
            };
            let list =
                if container.spec.best_effort { &mut self.best_effort.containers } else { &mut self.stack.containers };
            list.push(container);
        }
    }

    /// Replaces the objectives of services whose containers are not managed, such as a gateway.
    pub fn set_unmanaged_objectives(&mut self, objectives: BTreeMap<Name, Objective>) {
        self.unmanaged_objectives = objectives;
    }

    /// Takes the recent graph, and splits the objectives over it again.
    pub fn set_graph(&mut self, mut graph: Graph) {
        self.nominal.apply(&mut graph);
        let mut model = declared::merge(&graph, &self.stack.settings, &self.labelled_objectives());
        let unguided: Vec<Warning> = model
            .entry_points_without_objective()
            .chunk_by(|one, other| one.service == other.service)
            .map(|ids| Warning {
                code: "no-objective",
                count: ids.len() as u64,
                message: format!("{} is an entry point with no objective; give it a trimtab.sla label", ids[0].service),
            })
            .collect();
        model.graph.warnings.extend(unguided);
        let budgets = self.policy.budgets(&model, &self.stack);
        self.stack.set_model(model, budgets);
    }

    pub fn add_visits(&mut self, now: Moment, window: &Window) {
        (self.stack.now, self.stack.wall) = (now.elapsed, now.wall);
        let mut batches = matching::attribute(&mut self.stack.containers, &window.visits, now.elapsed);
        for container in &mut self.stack.containers {
            container.rebound(&self.stack.settings);
            container.traffic.fade(now.elapsed);
        }
        for batch in &batches {
            for &at in &batch.containers {
                let (traffic, replicas) = (&mut self.stack.containers[at].traffic, batch.containers.len() as f64);
                batch.visits.iter().for_each(|visit| traffic.add(visit.weight / replicas, visit.direct));
            }
        }
        self.stack.count_replicas();
        self.recent.add(&self.stack, self.kind, &*self.policy, &batches);
        if let Some(recorder) = &mut self.recorder {
            batches.iter().for_each(|batch| recorder.count(&self.stack, batch));
        }
        if self.kind == PolicyKind::Trim {
            batches.retain_mut(|batch| {
                batch.visits.retain(|visit| throttling::covers(visit, now.wall));
                !batch.visits.is_empty()
            });
        }
        // With no report from its agent, a container would pass for unthrottled.
        let is_heard = |at: &usize| self.stack.containers[*at].remote.as_ref().is_none_or(|it| it.is_heard(now));
        batches.iter_mut().for_each(|batch| batch.containers.retain(is_heard));
        for batch in &batches {
            self.nominal.learn(&self.stack, batch);
        }
        self.policy.learn(&self.stack, &batches);
    }

    /// Plans every container's allocation. `observe` gives what the back end knows of a container now.
    pub fn plan(&mut self, now: Moment, mut observe: impl FnMut(&ContainerId) -> Observation) -> Vec<Planned> {
        self.stack.now = now.elapsed;
        for container in self.stack.containers.iter_mut().chain(&mut self.best_effort.containers) {
            container.observe(now, observe(&container.spec.id));
        }
        if let Some(recorder) = &mut self.recorder {
            recorder.read(&self.stack, now.wall);
        }
        let decisions = self.policy.decide(&self.stack);
        let mut decisions: Vec<Decision> =
            self.stack.containers.iter().zip(decisions).map(|(each, decision)| self.bound(each, decision)).collect();
        let taken = Cores(decisions.iter().map(|decision| decision.quota.0).sum());
        decisions.extend(self.best_effort.decide(now.elapsed, taken));
        let adopt = |(container, Decision { quota, reason }): (&mut Container, Decision)| {
            container.reason = reason.clone();
            let previous = std::mem::replace(&mut container.quota, quota);
            Planned { id: container.spec.id.clone(), allocation: container.allocation(), quota, previous, reason }
        };
        self.stack.containers.iter_mut().chain(&mut self.best_effort.containers).zip(decisions).map(adopt).collect()
    }

    /// The rules that no policy can break.
    fn bound(&self, container: &Container, Decision { quota, reason }: Decision) -> Decision {
        if self.stack.in_grace(container) {
            return Decision { quota: container.opening(), reason: Reason::Starting };
        }
        let bounds = container.bounds;
        let reason = match reason {
            Reason::Tracking { .. } | Reason::Bursts { .. } | Reason::Steering { .. } if quota < bounds.floor => {
                Reason::AtFloor
            }
            Reason::Tracking { .. } | Reason::Steering { .. } if quota > bounds.ceiling => Reason::AtCeiling,
            reason => reason,
        };
        Decision { quota: bounds.clamp(if self.whole_steps { quota.round_up() } else { quota }), reason }
    }

    /// The graph that is steered by: declared over discovered, with nominal times.
    pub fn model(&self) -> &Model {
        &self.stack.model
    }

    pub fn budgets(&self) -> &Budgets {
        &self.stack.budgets
    }

    pub fn status(&self) -> Vec<ServiceStatus> {
        self.recent.status(
            &self.stack,
            &self.best_effort.containers,
            self.kind,
            &*self.policy,
            &self.labelled_objectives(),
        )
    }

    fn labelled_objectives(&self) -> BTreeMap<Name, Objective> {
        let managed = self.stack.containers.iter().filter_map(|it| Some((it.service.clone(), it.spec.objective?)));
        tightest_objectives(self.unmanaged_objectives.clone().into_iter().chain(managed))
    }
}
