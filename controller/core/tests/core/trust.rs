//! How far `trim` trusts traces, and what an earlier controller had learnt.

use std::sync::Arc;
use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use trimtab_core::{Controller, Cores, Counters, Learnt, Moment, PolicyKind};
use trimtab_graph::{Graph, Instance, Visit, WallTime, Window};

use crate::{container, extremes, settings};

const SETTINGS: &str = "
grace: 0s
services:
  a: {sla: 100ms, nominal_local: 5ms}
  b: {min_cpus: 0.01, max_cpus: 0.02}";
const TICK: Duration = Duration::from_millis(100);

/// One container, whose work arrives evenly and queues when the quota is too low.
struct Plant {
    controller: Controller,
    now: Moment,
    counters: Counters,
    demand: f64,
    quota: f64,
    queued: f64,
    longest_wait: f64,
}

impl Plant {
    fn new(learnt: Learnt) -> Self {
        let mut controller = Controller::new(PolicyKind::Trim, settings(SETTINGS)).inheriting(learnt);
        let now = Moment { elapsed: Duration::ZERO, wall: WallTime(Duration::from_secs(1_000_000)) };
        let mut spec = container("a");
        spec.identity.host_name = Some("host".into());
        controller.set_containers(now, vec![spec]);
        Self {
            controller,
            now,
            counters: Counters::default(),
            demand: 0.25,
            quota: 1.0,
            queued: 0.0,
            longest_wait: 0.0,
        }
    }

    fn second(&mut self, visits: Vec<Visit>) {
        self.controller.set_graph(Graph::default());
        self.controller.add_visits(self.now, &Window { visits });
        for _ in 0..10 {
            self.now = Moment { elapsed: self.now.elapsed + TICK, wall: WallTime(self.now.wall.0 + TICK) };
            self.queued += self.demand * TICK.as_secs_f64();
            let used = self.queued.min(self.quota * TICK.as_secs_f64());
            self.queued -= used;
            self.longest_wait = self.longest_wait.max(self.queued / self.demand);
            let used = Duration::from_secs_f64(used);
            self.counters.at = self.now.elapsed;
            self.counters.used += used;
            self.counters.periods += 1;
            if self.queued > 0.0 {
                self.counters.throttled_periods += 1;
                self.counters.throttled += TICK.saturating_sub(used);
            }
            self.quota =
                self.controller.plan(self.now, |_| crate::observed(Some(self.counters), self.quota))[0].quota.0;
        }
    }

    /// Runs with `count` quick visits every `every` seconds, which ended `age` seconds ago. Returns the last quota.
    fn traced(&mut self, seconds: u64, (count, every): (usize, u64), age: i64) -> f64 {
        for second in 0..seconds {
            let started = WallTime(Duration::from_secs(self.now.wall.0.as_secs().saturating_add_signed(-age)));
            self.second(vec![visit(started, 5); if second % every == 0 { count } else { 0 }]);
        }
        self.quota
    }

    /// A second of more work than the quota allows. Returns its visits, of which too many miss the objective.
    fn stall(&mut self) -> Vec<Visit> {
        let (started, usual) = (self.now.wall, std::mem::replace(&mut self.demand, 0.9));
        self.second(Vec::new());
        self.demand = usual;
        [vec![visit(started, 5); 100], vec![visit(started, 110); 100]].concat()
    }

    /// Reports `visits` among quick ones, and runs until the slow loop has stepped on them.
    fn report(&mut self, visits: &[Visit]) {
        self.second(visits.to_vec());
        self.traced(5, PLENTY, 15);
    }

    fn reserve(&self) -> f64 {
        serde_yaml::to_value(self.controller.learnt()).unwrap()["objectives"][0]["reserve"].as_f64().unwrap()
    }

    fn settled() -> Self {
        let mut plant = Self::new(Learnt::default());
        plant.traced(600, PLENTY, 15);
        plant
    }
}

fn visit(started: WallTime, milliseconds: u64) -> Visit {
    crate::visit("a", started, Duration::from_millis(milliseconds))
}

const PLENTY: (usize, u64) = (50, 1);

#[test]
fn the_reserve_rises_again_only_for_misses_since_its_last_rise() {
    let mut plant = Plant::settled();
    assert_eq!(plant.reserve(), 0.0);
    let first = plant.stall();
    (0..3).for_each(|_| plant.report(&first));
    assert!((0.15..=0.16).contains(&plant.reserve()), "after one stall: {}", plant.reserve());

    plant.traced(30, PLENTY, 15);
    let second = plant.stall();
    plant.report(&[first, second].concat());
    assert!((0.30..=0.32).contains(&plant.reserve()), "after two: {}", plant.reserve());
}

#[test]
fn head_room_widens_while_traces_are_absent_thin_late_or_from_the_future() {
    for (rate, age, factor) in [((0, 1), 15, 1.5), ((1, 20), 15, 1.25), (PLENTY, 300, 1.5), (PLENTY, -300, 1.5)] {
        let mut plant = Plant::settled();
        let usual = plant.quota - plant.demand;
        let wide = plant.traced(150, rate, age) - plant.demand;
        assert!(wide > factor * usual, "{rate:?}, {age} s old: from {usual} to {wide}");
        assert!(plant.traced(600, PLENTY, 15) - plant.demand < 1.2 * usual);
    }
}

#[test]
fn a_few_early_visits_do_not_outweigh_the_many_that_follow() {
    let [after_few, after_many] = [(1, 1), PLENTY].map(|first| {
        let mut plant = Plant { demand: 0.05, ..Plant::new(Learnt::default()) };
        plant.traced(20, (0, 1), 15);
        plant.traced(5, first, 15);
        plant.traced(20, PLENTY, 15)
    });
    assert!(after_few < 1.15 * after_many, "{after_few} against {after_many}");
}

#[test]
fn a_successor_takes_up_where_a_controller_left_off() {
    let earlier = Plant::settled();
    let learnt = earlier.controller.learnt().unwrap();
    let mut heir = Plant::new(learnt.clone());
    assert_eq!(heir.controller.learnt(), Some(learnt), "it is lost before the first trace");
    let (inherited, fresh) = (heir.traced(40, PLENTY, 15), Plant::new(Learnt::default()).traced(40, PLENTY, 15));
    assert!(inherited - earlier.quota < (fresh - earlier.quota) / 2.0, "{inherited}, {fresh}, {}", earlier.quota);
}

#[test]
fn absurd_learnt_figures_starve_nothing() {
    for figure in ["-1e300", "0", "1e300"] {
        let learnt = format!(
            "objectives: [{{service: a, objective: 100ms, share: {figure}, reserve: {figure}}}]
services: {{a: {{correction: {figure}, claim_seconds: {figure}}}}}"
        );
        let mut plant = Plant::new(serde_yaml::from_str(&learnt).unwrap());
        plant.traced(60, PLENTY, 15);
        assert_eq!(plant.longest_wait, 0.0, "{figure}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 30, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    /// The spans name the container's host, and among other services one with far lower bounds.
    #[test]
    fn forged_spans_neither_starve_a_container_nor_move_its_bounds(seconds in vec(vec(extremes::visit(), 0..40), 120)) {
        let mut plant = Plant::new(Learnt::default());
        let instance = Arc::new(Instance { container_id: None, host_name: Some("host".into()) });
        for (second, visits) in seconds.into_iter().enumerate() {
            plant.demand = if second < 90 { 0.25 } else { 0.75 };
            let wall = plant.now.wall.0;
            let forge = |visit: Visit| Visit {
                started: WallTime(wall.saturating_sub(visit.response)),
                instance: instance.clone(),
                ..visit
            };
            plant.second(visits.into_iter().map(forge).collect());
            let bounds = plant.controller.status().iter().find_map(|each| Some(each.containers.first()?.bounds)).unwrap();
            prop_assert_eq!((bounds.floor, bounds.ceiling), (Cores(0.05), Cores(4.0)));
        }
        prop_assert!(plant.longest_wait < 1.0, "work waited for {} s", plant.longest_wait);
    }
}
