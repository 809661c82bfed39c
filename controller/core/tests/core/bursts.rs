//! What `trim` keeps in hand for bursts, and for how long.

use std::time::Duration;

use trimtab_core::{ContainerSpec, Controller, Cores, Counters, Learnt, Moment, Planned, PolicyKind};
use trimtab_graph::{Graph, WallTime, Window};

use crate::{container, observed, settings, visit};

/// A container that needs 60 ms of CPU at once for each page.
struct Plant {
    controller: Controller,
    counters: Counters,
    quota: f64,
    /// CPU time in every tick.
    background: Duration,
}

impl Plant {
    fn new(learnt: Learnt) -> Self {
        let settings = settings("services: {a: {sla: 100ms, nominal_local: 60ms}}");
        let controller = Controller::new(PolicyKind::Trim, settings).inheriting(learnt);
        let mut plant = Self { controller, counters: Counters::default(), quota: 4.0, background: Duration::ZERO };
        plant.start("first");
        plant
    }

    fn now(&self) -> Moment {
        Moment { elapsed: self.counters.at, wall: WallTime(self.counters.at) }
    }

    fn start(&mut self, run: &str) {
        let spec = ContainerSpec { run: run.into(), opening: None, ..container("a") };
        self.controller.set_containers(self.now(), vec![spec]);
    }

    /// Returns the last plan of so many half minutes, each of which begins with a page if `has_pages`.
    fn run(&mut self, half_minutes: u32, has_pages: bool) -> Planned {
        let tick = |tick: u32| {
            let work = Duration::from_millis(if has_pages && tick % 300 == 1 { 60 } else { 0 });
            let visits = Vec::from_iter((!work.is_zero()).then(|| visit("a", self.now().wall, work)));
            self.counters.at += Duration::from_millis(100);
            self.counters.used += work + self.background;
            if tick % 10 == 1 {
                self.controller.set_graph(Graph::default());
                self.controller.add_visits(self.now(), &Window { visits });
            }
            let planned = self.controller.plan(self.now(), |_| observed(Some(self.counters), self.quota)).remove(0);
            self.quota = planned.quota.0;
            planned
        };
        (0..300 * half_minutes).map(tick).reduce(|_, last| last).unwrap()
    }
}

#[track_caller]
fn assert_covers_a_page(planned: Planned) {
    assert!((0.6..0.9).contains(&planned.quota.0) && planned.reason.code() == "covering-bursts", "{planned:?}");
}

#[test]
fn a_quiet_container_keeps_its_ceiling_until_requests_have_shown_its_bursts() {
    let mut plant = Plant::new(Learnt::default());
    for (half_minutes, has_pages) in [(20, false), (7, true)] {
        let planned = plant.run(half_minutes, has_pages);
        assert_eq!((planned.quota, planned.reason.code()), (Cores(4.0), "too-little-evidence"));
    }
    assert_covers_a_page(plant.run(2, true));
}

#[test]
fn bursts_outlast_a_restart_of_the_container_and_of_the_sidecar() {
    let mut plant = Plant::new(Learnt::default());
    plant.run(20, true);
    plant.start("second");
    assert_covers_a_page(plant.run(4, false));

    let stored = serde_yaml::to_string(&plant.controller.learnt().unwrap()).unwrap();
    assert_covers_a_page(Plant::new(serde_yaml::from_str(&stored).unwrap()).run(4, false));
}

#[test]
fn background_work_is_no_evidence_of_what_rare_requests_take() {
    let mut plant = Plant { background: Duration::from_millis(2), ..Plant::new(Learnt::default()) };
    assert_eq!(plant.run(4, true).reason.code(), "too-little-evidence");
    let planned = plant.run(6, true);
    assert!((0.6..4.0).contains(&planned.quota.0), "{planned:?}");
}

#[test]
fn bursts_outlast_a_reload_after_weeks_and_the_ceiling_returns_once_they_have_faded() {
    const WEEK: Duration = Duration::from_hours(7 * 24);
    let mut earlier = Plant::new(Learnt::default());
    earlier.run(20, true);
    let mut plant = Plant::new(earlier.controller.learnt().unwrap());
    plant.counters.at = 3 * WEEK;
    assert_covers_a_page(plant.run(2, false));
    for _ in 0..4 * 7 {
        plant.counters.at += WEEK / 7;
        plant.run(1, false);
    }
    assert_eq!(plant.run(1, false).reason.code(), "too-little-evidence");
}

#[test]
fn traffic_is_steady_even_though_its_spans_come_every_five_seconds() {
    let mut plant = Plant::new(Learnt::default());
    for tick in 0..1200 {
        plant.counters.at += Duration::from_millis(100);
        plant.counters.used += Duration::from_millis(20);
        let now = plant.now();
        if tick % 10 == 0 {
            let began = (0..50).map(|age| WallTime(now.wall.0.saturating_sub(Duration::from_millis(100 * age))));
            let visits = began.filter(|_| tick % 50 == 0).map(|at| visit("a", at, Duration::from_millis(20))).collect();
            plant.controller.set_graph(Graph::default());
            plant.controller.add_visits(now, &Window { visits });
        }
        plant.controller.plan(now, |_| observed(Some(plant.counters), 4.0));
    }
    assert_eq!(plant.run(4, false).reason.code(), "too-little-evidence");
}
