//! Weights and caps on a host of two cores. The test plays an agent's coordinator, so it decides what traces say.

use std::time::Duration;

use trimtab_core::cluster::{Attainment, Guidance, Measurement, ObjectiveKey, Urgency};
use trimtab_core::{
    Allocation, Applied, ContainerSpec, Controller, Cores, Counters, HostObservation, Observation, Planned, PolicyKind,
    Setting, Settings, Weight,
};

use crate::cluster::{at, guidance};
use crate::container;

const CORES: f64 = 2.0;
const TICK: Duration = Duration::from_millis(100);

struct Member {
    spec: ContainerSpec,
    /// The cores that it would use with no cap, and the share of the time in which it waits for one.
    demand: f64,
    waiting: f64,
    /// The limit and the latency of each objective that waits for it, in milliseconds.
    objectives: Vec<(u64, u64)>,
    is_in_graph: bool,
    counters: Counters,
    planned: Option<Planned>,
}

struct Host {
    agent: Controller,
    members: Vec<Member>,
    told: Guidance,
    ticks: u32,
    /// In seconds.
    trace_delay: f64,
}

fn service(name: &str, demand: f64, objectives: &[(u64, u64)]) -> Member {
    Member {
        spec: ContainerSpec { limit: Cores(CORES), capacity: Cores(CORES), opening: None, ..container(name) },
        demand,
        waiting: 0.0,
        objectives: objectives.into(),
        is_in_graph: true,
        counters: Counters { pressure: Some(Duration::ZERO), ..Counters::default() },
        planned: None,
    }
}

fn job(name: &str, demand: f64) -> Member {
    let member = service(name, demand, &[]);
    Member { spec: ContainerSpec { best_effort: true, ..member.spec }, ..member }
}

impl Member {
    fn run(&mut self, now: Duration) {
        let used = self.planned.as_ref().map_or(CORES, |planned| planned.quota.0).min(self.demand);
        let throttled = TICK.mul_f64(1.0 - used / self.demand.max(used).max(1e-9)) * u32::from(used < self.demand);
        let counters = &mut self.counters;
        (counters.at, counters.periods) = (now, counters.periods + 1);
        counters.used += TICK.mul_f64(used);
        counters.throttled += throttled;
        counters.throttled_periods += u64::from(used < self.demand);
        counters.pressure = counters.pressure.map(|before| before + throttled + TICK.mul_f64(self.waiting));
    }

    fn urgency(&self, wall: f64) -> Urgency {
        let attainment = |&(limit, latency): &(u64, u64)| Attainment {
            key: ObjectiveKey { service: format!("entry-{limit}").into(), limit: Duration::from_millis(limit) },
            latest: Some(Measurement { latency: Duration::from_millis(latency), from: wall - 10.0, to: wall }),
        };
        let objectives = self.objectives.iter().map(attainment).collect();
        Urgency { objectives, is_in_graph: self.is_in_graph, keeps_own_weight: false, visit_rate: Some(10.0) }
    }
}

impl Host {
    /// It has run for a minute.
    fn new(policy: PolicyKind, members: Vec<Member>) -> Self {
        let mut agent = Controller::of_agent(policy, Settings::default());
        agent.set_containers(at(Duration::ZERO), members.iter().map(|member| member.spec.clone()).collect());
        let [told, _] = guidance(30, u64::MAX);
        let mut host = Self { agent, members, told, ticks: 0, trace_delay: 0.0 };
        host.run(60);
        host
    }

    fn run(&mut self, seconds: u32) {
        for _ in 0..10 * seconds {
            self.ticks += 1;
            let now = at(TICK * self.ticks);
            self.members.iter_mut().for_each(|member| member.run(now.elapsed));
            let guide = |member: &Member| Guidance {
                id: member.spec.id.clone(),
                urgency: member.urgency(now.wall.0.as_secs_f64() - self.trace_delay),
                ..self.told.clone()
            };
            self.agent.take_guidance(now, self.members.iter().map(guide).collect());
            self.agent.observe_host(HostObservation { cores: Cores(CORES), counters: None });
            let plan = self.agent.plan(now, |id| {
                let member = self.members.iter().find(|member| member.spec.id == *id).unwrap();
                let allocation = member.planned.as_ref().map_or(Allocation::default(), |planned| planned.allocation);
                Observation { counters: Some(member.counters), applied: Applied { allocation, at: Duration::ZERO } }
            });
            for member in &mut self.members {
                member.planned = plan.iter().find(|planned| planned.id == member.spec.id).cloned();
            }
        }
    }

    /// The first member waits for longer the more that the second, a job, may take.
    fn run_with_costly_job(&mut self, seconds: u32) {
        for _ in 0..seconds {
            self.members[0].waiting = 0.16 + 0.3 * self.planned(1).quota.0.min(self.members[1].demand);
            self.run(1);
        }
    }

    fn planned(&self, at: usize) -> &Planned {
        self.members[at].planned.as_ref().unwrap()
    }

    fn weight(&self, at: usize) -> Option<u32> {
        match self.planned(at).allocation.weight {
            Setting::Set(Weight(shares)) => Some(shares),
            Setting::Original => None,
        }
    }

    fn is_capped(&self, at: usize) -> bool {
        self.planned(at).allocation.cap != Setting::Original
    }
}

#[test]
fn a_shared_database_has_the_weight_of_its_most_urgent_caller() {
    let (tight, loose) = ((100, 40), (5000, 300));
    let members = || {
        let services = [("tight", &[tight][..]), ("loose", &[loose]), ("db", &[loose, tight]), ("aside", &[])];
        services.map(|(name, objectives)| service(name, 0.1, objectives)).into_iter().chain([job("job", 0.5)]).collect()
    };
    for policy in [PolicyKind::Trim, PolicyKind::Guard] {
        let host = Host::new(policy, members());
        assert_eq!([0, 1, 2, 3, 4].map(|at| host.weight(at)), [Some(65_536), Some(4096), Some(65_536), None, Some(2)]);
    }
}

#[test]
fn a_weight_rises_at_once_falls_late_and_outlasts_a_quiet_night() {
    let mut host = Host::new(PolicyKind::Guard, vec![service("web", 0.1, &[(500, 10)])]);
    let mut after = |seconds, objectives: &[(u64, u64)], is_in_graph| {
        (host.members[0].objectives, host.members[0].is_in_graph) = (objectives.into(), is_in_graph);
        host.run(seconds);
        host.weight(0)
    };
    assert_eq!(after(1, &[(500, 470)], true), Some(65_536));
    assert_eq!(after(50, &[(500, 10)], true), Some(65_536));
    assert_eq!(after(20, &[(500, 10)], true), Some(8192));
    assert_eq!(after(3600, &[], false), Some(8192));
    assert_eq!(after(70, &[], true), None);
}

#[test]
fn a_higher_weight_of_the_users_is_left_alone() {
    let mut web = service("web", 0.1, &[(5000, 10)]);
    web.spec.weight = Some(Weight(10_000));
    assert_eq!(Host::new(PolicyKind::Trim, vec![web]).weight(0), None);
}

#[test]
fn idle_containers_take_nothing_from_batch_work() {
    let idle = (0..40).map(|at| service(&format!("idle-{at}"), 0.001, &[(100, 10)]));
    let host = Host::new(PolicyKind::Trim, [job("job", 1.95)].into_iter().chain(idle).collect());
    assert!(!host.is_capped(0), "{:?}", host.planned(0));
}

#[test]
fn batch_work_is_capped_only_while_an_objective_needs_that() {
    for policy in [PolicyKind::Trim, PolicyKind::Guard] {
        let web = Member { waiting: 0.3, ..service("web", 0.8, &[(100, 60)]) };
        let mut host = Host::new(policy, vec![web, job("job", 1.2)]);
        assert!(!host.is_capped(1), "{:?}", host.planned(1));

        host.members[0].objectives = vec![(100, 300)];
        host.run(3);
        assert!(host.planned(1).quota <= Cores(0.05) && host.planned(1).reason.code() == "best-effort");
        assert!(!host.is_capped(0), "a quota would add to the waiting: {:?}", host.planned(0));

        (host.members[0].objectives, host.members[0].waiting) = (vec![(100, 30)], 0.0);
        host.run(10);
        assert!(!host.is_capped(1), "{:?}", host.planned(1));
    }
}

#[test]
fn batch_work_is_not_capped_for_an_objective_that_only_just_holds_until_a_queue_forms() {
    let web = Member { waiting: 0.05, ..service("web", 0.3, &[(100, 95)]) };
    let mut host = Host::new(PolicyKind::Guard, vec![web, job("job", 0.0)]);
    (host.members[0].waiting, host.members[1].demand, host.trace_delay) = (0.1, 1.7, 15.0);
    host.run(5);
    assert!(!host.is_capped(1), "{:?}", host.planned(1));

    // No trace shows this yet.
    host.members[0].waiting = 0.4;
    host.run(3);
    assert!(host.is_capped(1), "{:?}", host.planned(1));
}

#[test]
fn batch_work_comes_back_after_a_stray_miss_of_an_objective_with_little_room() {
    let mut host = Host::new(PolicyKind::Guard, vec![service("web", 0.4, &[(100, 110)]), job("job", 1.2)]);
    host.run_with_costly_job(10);
    assert!(host.is_capped(1));
    host.members[0].objectives = vec![(100, 85)];
    host.run(100);
    assert!(!host.is_capped(1), "{:?}", host.planned(1));
}

#[test]
fn a_cap_stays_only_where_it_lowers_the_waiting() {
    for (is_jobs_fault, expected) in [(true, 0.0..0.4), (false, 0.8..1.3)] {
        let web = Member { waiting: 0.3, ..service("web", 0.4, &[(100, 150)]) };
        let mut host = Host::new(PolicyKind::Guard, vec![web, job("job", 1.2)]);
        let before = host.members[1].counters.used;
        if is_jobs_fault {
            host.run_with_costly_job(300)
        } else {
            host.run(300)
        }
        let cores = (host.members[1].counters.used - before).as_secs_f64() / 300.0;
        assert!(expected.contains(&cores), "{is_jobs_fault}: the job got {cores} cores");
    }
}

#[test]
fn batch_work_is_not_capped_for_a_miss_that_waiting_cannot_explain() {
    let web = Member { waiting: 0.1, ..service("web", 0.2, &[(100, 200)]) };
    let host = Host::new(PolicyKind::Guard, vec![web, job("job", 1.8)]);
    assert!(!host.is_capped(1), "{:?}", host.planned(1));
}

#[test]
fn trim_keeps_its_quotas_through_a_miss_while_the_host_has_cores_to_spare() {
    let host = Host::new(PolicyKind::Trim, vec![Member { waiting: 0.2, ..service("web", 0.3, &[(100, 200)]) }]);
    assert!(host.is_capped(0), "{:?}", host.planned(0));
}

#[test]
fn guard_caps_no_service_on_an_uncrowded_host_and_still_knows_its_need() {
    let members = || vec![service("web", 0.3, &[(100, 20)])];
    let [guard, trim] = [PolicyKind::Guard, PolicyKind::Trim].map(|policy| Host::new(policy, members()));
    assert_eq!((guard.is_capped(0), guard.planned(0).reason.code(), trim.is_capped(0)), (false, "guarding", true));
    let need = guard.agent.status()[0].containers[0].need.unwrap();
    assert!((0.3..1.0).contains(&need.0), "{need:?}");
}

#[test]
fn a_service_that_runs_away_loses_its_weight_and_is_capped_for_another_objective() {
    let members = vec![service("web", 0.4, &[(100, 40)]), service("reports", 0.1, &[(5000, 300)])];
    let mut host = Host::new(PolicyKind::Guard, members);
    host.members[1].demand = 1.6;
    host.run(45);
    assert_eq!((host.weight(1), host.is_capped(1)), (None, false));

    (host.members[0].objectives, host.members[0].waiting) = (vec![(100, 300)], 0.3);
    host.run(3);
    let Planned { quota, reason, .. } = host.planned(1);
    assert!(reason.code() == "runaway" && (0.25..0.6).contains(&quota.0), "{quota:?}, since {reason}");

    (host.members[1].demand, host.members[0].objectives, host.members[0].waiting) = (0.1, vec![(100, 40)], 0.0);
    host.run(30);
    assert_eq!((host.weight(1), host.is_capped(1)), (Some(4096), false));
}
