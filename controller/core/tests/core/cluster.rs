//! The two loops of `trim`, with the test as the network between them.

use std::sync::Arc;
use std::time::Duration;

use trimtab_core::cluster::{Guidance, Reading, Stall, Surge, SurgeRouter, SurgeRoutes, Surges, Throttle};
use trimtab_core::{ContainerSpec, Controller, Cores, Counters, Headroom, Identity, Moment, Planned, PolicyKind};
use trimtab_graph::{Graph, Instance, Name, OperationId, Visit, WallTime, Window};

use crate::{container, settings};

const WEB: &str = "services: {web: {sla: 'mean:60ms', nominal_local: 10ms}}";

pub fn at(elapsed: Duration) -> Moment {
    Moment { elapsed, wall: WallTime(Duration::from_secs(1_000_000) + elapsed) }
}

/// Each is on a node of its own name.
fn replica(name: &str) -> ContainerSpec {
    let identity = Identity { presumed: "web".into(), host_name: Some(name.into()), labelled: None };
    ContainerSpec { identity, opening: None, ..container(name) }
}

fn visit(name: &str, start: f64, local: Duration) -> Visit {
    Visit {
        operation: OperationId::new("web", OperationId::ANY),
        instance: Arc::new(Instance { container_id: None, host_name: Some(name.into()) }),
        started: WallTime(Duration::from_secs_f64(start)),
        response: local,
        local,
        wait: Duration::ZERO,
        direct: true,
        has_failed: false,
        trace: Default::default(),
        weight: 1.0,
    }
}

/// What a coordinator tells `easy` and `strained` after so many seconds. The second is throttled for 80 ms in every
/// visit, and its agent falls silent at `silent_from`.
pub fn guidance(seconds: u64, silent_from: u64) -> [Guidance; 2] {
    let mut coordinator = Controller::of_coordinator(settings(WEB));
    for second in 0..seconds {
        let now = at(Duration::from_secs(second));
        coordinator.set_containers(now, vec![replica("easy"), replica("strained")]);
        let mut visits = Vec::new();
        for (name, stalled) in [("easy", 0.0), ("strained", 0.08)] {
            let starts = (0..10).map(|tenth| now.wall.0.as_secs_f64() - 1.0 + 0.1 * f64::from(tenth));
            let stall = Stall { seconds: stalled, was_capped: false };
            let throttles = starts.clone().map(|from| Throttle { from, to: from + 0.09, stall }).collect();
            let reading =
                Reading { id: name.into(), demand: Cores(0.1), burstiness: 0.01, throttles, ..Reading::default() };
            if name == "easy" || second < silent_from {
                coordinator.take_readings(now, [(&Name::from(name), &reading)]);
            }
            let local = Duration::from_secs_f64(0.01 + stalled);
            visits.extend(starts.map(|start| visit(name, start, local)));
        }
        coordinator.add_visits(now, &Window { visits });
        coordinator.set_graph(Graph::default());
    }
    let mut told = coordinator.guidance();
    ["easy", "strained"].map(|node| told.remove(node).unwrap().remove(0))
}

#[test]
fn each_replica_is_steered_by_its_own_local_time() {
    let [easy, strained] = guidance(120, u64::MAX).map(|each| each.allowance.correction);
    assert!(easy == 1.0 && strained > 1.2, "{easy} and {strained}");
}

#[test]
fn the_spans_of_a_silent_node_do_not_pass_for_unthrottled() {
    let [heard, silent] = guidance(120, 30).map(|each| each.headroom);
    assert!(matches!((heard, silent), (Headroom::Budget { .. }, Headroom::NoTraces)), "{heard:?} and {silent:?}");
}

/// The plans of an agent's last tick in each minute. Its `easy` uses `cores`, and it is guided in the minutes that say so.
fn plans(specs: &[ContainerSpec], cores: f64, minutes: &[bool]) -> Vec<Vec<Planned>> {
    let (mut agent, [told, _]) = (Controller::of_agent(PolicyKind::Trim, settings(WEB)), guidance(30, u64::MAX));
    agent.set_containers(at(Duration::ZERO), specs.to_vec());
    let mut quota = specs[0].limit.0;
    let mut tick = |periods: u64, is_guided: bool| {
        let now = at(Duration::from_millis(100 * periods));
        agent.take_guidance(now, is_guided.then(|| told.clone()).into_iter().collect());
        let counters = Counters { at: now.elapsed, used: now.elapsed.mul_f64(cores), periods, ..Counters::default() };
        let plan = agent.plan(now, |id| crate::observed((&**id == "easy").then_some(counters), quota));
        quota = plan[0].quota.0;
        plan
    };
    let minute = |(&is_guided, minute): (&bool, u64)| {
        (0..600).fold(Vec::new(), |_, ticks| tick(600 * minute + ticks, is_guided))
    };
    minutes.iter().zip(0..).map(minute).collect()
}

#[test]
fn an_agent_that_is_alone_gives_more_until_it_is_guided_again() {
    let plans = plans(&[replica("easy")], 0.5, &[false, true, true, false, true, true]);
    let [never, guided, alone, again] = [0, 2, 3, 5].map(|minute| &plans[minute][0]);
    let codes = [never, guided, alone, again].map(|each| each.reason.code());
    assert_eq!(codes, ["no-coordinator", "tracking", "no-coordinator", "tracking"]);
    // An agent that was never told the CPU of a visit sees no variance in this usage, and keeps the whole reserve.
    assert!(0.5 < guided.quota.0 && 0.7 <= never.quota.0, "{plans:?}");
    assert!(1.2 * guided.quota.0.max(again.quota.0) < alone.quota.0, "{plans:?}");
}

#[test]
fn an_agent_tells_of_its_own_surge_once_and_follows_one_from_elsewhere() {
    let (mut agent, [told, _]) = (Controller::of_agent(PolicyKind::Trim, settings(WEB)), guidance(30, u64::MAX));
    agent.set_containers(at(Duration::ZERO), vec![replica("easy")]);
    let (mut quota, mut counters) = (replica("easy").limit.0, Counters::default());
    let mut tick = |cores: f64, heard: Surges| {
        let (at_end, used) = (counters.at + Duration::from_millis(100), Duration::from_secs_f64(cores / 10.0));
        counters = Counters { at: at_end, used: counters.used + used, periods: counters.periods + 1, ..counters };
        agent.take_guidance(at(at_end), vec![told.clone()]);
        agent.take_surges(&heard);
        let planned = agent.plan(at(at_end), |_| crate::observed(Some(counters), quota)).remove(0);
        quota = planned.quota.0;
        (quota, planned.reason.code(), agent.surges().len())
    };
    let (calm, ..) = (0..1200).fold((0.0, "", 0), |_, _| tick(0.2, Surges::new()));
    let (raised, reason, told) = tick(0.2, [("web".into(), Surge { seconds: 0.3, factor: 2.0 })].into());
    assert!(raised > 2.0 * calm && (reason, told) == ("caller-surge", 0), "{calm} became {raised}, for {reason}");
    let (again, ..) = (0..1200).fold((0.0, "", 0), |_, _| tick(0.2, Surges::new()));
    assert!(again < 1.2 * calm, "{calm} became {again}");
    assert_eq!((0..50).map(|_| tick(0.6, Surges::new()).2).sum::<usize>(), 1);
}

#[test]
fn a_surge_is_passed_on_once_half_of_a_services_nodes_have_seen_it() {
    let [web, _] = guidance(1, u64::MAX);
    let db = Guidance { service: "db".into(), ..web.clone() };
    let homes = [("a", &web), ("b", &web), ("c", &web), ("d", &db)].map(|(node, it)| (node.into(), vec![it.clone()]));
    let mut router = SurgeRouter::default();
    router.routes = SurgeRoutes::new(&homes.into(), [("web".into(), ["db".into()].into())].into());
    let surge_at = |service: &str| Surges::from([(service.into(), Surge { seconds: 0.3, factor: 2.0 })]);
    let mut tell = |ms, node: &str| router.route(Duration::from_millis(ms), &node.into(), &surge_at("web"));
    // The same node twice, one that has no such service, and one that is too late for the others.
    assert!([(0, "a"), (100, "a"), (200, "d"), (1500, "b")].into_iter().all(|(ms, node)| tell(ms, node).is_empty()));
    assert_eq!(tell(1600, "c"), [("d".into(), surge_at("db"))].into());
    assert!(tell(1700, "a").is_empty());
}

#[test]
fn the_order_of_replicas_does_not_change_the_budgets() {
    let budgets = |names: [&str; 2]| {
        let yaml = "services: {web: {sla: 200ms, nominal_local: 10ms, calls: [{to: db}]}, db: {nominal_local: 10ms}}";
        let mut coordinator = Controller::of_coordinator(settings(yaml));
        for second in 0..30 {
            let now = at(Duration::from_secs(second));
            coordinator.set_containers(now, vec![replica(names[0]), replica(names[1]), container("db")]);
            let reading = Reading { id: "busy".into(), demand: Cores(0.1), burstiness: 0.01, ..Reading::default() };
            coordinator.take_readings(now, [(&Name::from("node"), &reading)]);
            let visits = vec![visit("busy", now.wall.0.as_secs_f64(), Duration::from_millis(10)); 10];
            coordinator.add_visits(now, &Window { visits });
            coordinator.set_graph(Graph::default());
        }
        coordinator.budgets().clone()
    };
    assert_eq!(budgets(["busy", "unused"]), budgets(["unused", "busy"]));
}
