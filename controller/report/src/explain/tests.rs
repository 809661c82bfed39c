use std::time::Duration;

use serde_json::json;
use trimtab_core::Cores;
use trimtab_graph::{Callee, Edge, Operation, OperationId};

use super::*;
use crate::services::Crowding;
use crate::status;

const DENIALS: [&str; 2] = ["would not help", "no quota reaches"];

/// `api` has an objective, which it misses, and calls `db` and an external. `job` is traced but off the path, and no
/// trace shows `cache`. Each has a limit of 0.5 cores, and is trimmed and not throttled.
struct Case {
    report: Services,
    graph: Graph,
}

impl Case {
    /// Takes the milliseconds of `api`, `db` and the external.
    fn new([api, db, external]: [u64; 3]) -> Self {
        let services = ["api", "cache", "db", "job"].map(|name| {
            let container = json!({
                "id": name, "name": format!("{name}-1"), "sensor": "cgroup", "quota_cpus": 0.2, "applied_cpus": 0.2,
                "min_cpus": 0.05, "max_cpus": 0.5, "original_cpus": 0.5, "throttled_share": 0.09,
                "reason": "tracking", "why": "",
            });
            let (objective, measured) = (name == "api").then_some(("100ms", 400.0)).unzip();
            let time = (name != "cache").then_some(1.0);
            json!({"name": name, "objective": objective, "measured_ms": measured, "time_ms": time, "containers": [container]})
        });
        let report =
            json!({"project": "shop", "policy": "trim", "observe": false, "services": services, "unmanaged": []});
        let id = |service: &str| OperationId::new(service, "GET");
        let operation = |(service, ms)| {
            let time = Duration::from_millis(ms);
            Operation { visits: 9, response: time, local: time, ..Operation::new(id(service)) }
        };
        let edge = |(to, group, ms)| {
            let call_time = Duration::from_millis(ms);
            Edge { from: id("api"), to, calls: 9, multiplier: 1.0, depth: 1.0, group, asynchronous: false, call_time }
        };
        let operations = [("api", api), ("db", db), ("job", 1)].map(operation).into();
        let edges = [(Callee::Operation(id("db")), 1, db), (Callee::External("redis".into()), 2, external)];
        let graph = Graph { operations, edges: edges.map(edge).into(), ..Graph::default() };
        Self { report: serde_json::from_value(report).unwrap(), graph }
    }

    fn container(&mut self, service: &str) -> &mut Container {
        &mut self.report.services.iter_mut().find(|each| &*each.name == service).unwrap().containers[0]
    }

    fn throttle(mut self, service: &str, quota: f64, need: Option<f64>) -> Self {
        let container = self.container(service);
        (container.throttled_share, container.applied_cpus) = (Some(0.8), Some(Cores(quota)));
        container.need_cpus = need.map(Cores);
        self
    }

    #[track_caller]
    fn check(&self, service: &str, verdict: Verdict, blame: Option<&str>, has: &[&str], lacks: &[&str]) {
        let said = explain(service, &self.report, &self.graph).unwrap();
        assert_eq!((said.verdict, said.blame.as_deref()), (verdict, blame), "{}", said.summary);
        assert!(has.iter().all(|phrase| said.summary.contains(phrase)), "{}", said.summary);
        assert!(!lacks.iter().any(|phrase| said.text().contains(phrase)), "{}", said.text());
    }
}

#[test]
fn with_no_miss_nothing_is_blamed() {
    let mut case = Case::new([10, 80, 10]).throttle("db", 0.5, Some(0.9));
    case.check("job", Verdict::NoObjective, None, &["No request"], &[]);
    case.check("cache", Verdict::NoTraces, None, &["No recent traces show cache"], &[]);
    case.report.services[0].measured_ms = Some(99.0);
    case.check("db", Verdict::Met, None, &["is met"], &["would do"]);
    assert!(!status::render(&case.report).contains("would do"));
}

#[test]
fn cpu_is_ruled_out_when_nothing_that_matters_is_throttled() {
    let case = |times| {
        let mut case = Case::new(times).throttle("job", 0.5, Some(0.9)).throttle("cache", 0.5, None);
        case.container("cache").reason = "best-effort".into();
        case
    };
    case([10, 80, 10]).check("db", Verdict::NotCpu, Some("db"), &["more CPU would not help"], &["job", "cache"]);
    case([10, 80, 10]).check("api", Verdict::Elsewhere, Some("db"), &["would not help: its callee db takes 80%"], &[]);
    case([10, 10, 80]).check("api", Verdict::Elsewhere, Some("redis"), &DENIALS, &[]);
}

#[test]
fn a_binding_ceiling_is_named_whoever_is_asked_about_and_whatever_is_slowest() {
    let named = "db (db-1) is throttled 80% of the time at its own limit of 0.50 cores. A limit of 0.83 cores would do";
    for times in [[80, 10, 10], [10, 80, 10], [10, 10, 80]] {
        let case = Case::new(times).throttle("db", 0.5, Some(0.821)).throttle("api", 0.2, None);
        case.check("db", Verdict::AtCeiling, Some("db"), &[named], &DENIALS);
        case.check("api", Verdict::Elsewhere, Some("db"), &[named], &DENIALS);
        let status = status::render(&case.report);
        assert!(status.contains(named) && !status.contains("(api-1)"), "{status}");
    }
}

#[test]
fn each_binding_ceiling_is_named() {
    let case = Case::new([10, 80, 10]).throttle("db", 0.5, Some(0.9)).throttle("api", 0.5, Some(0.7));
    case.check("db", Verdict::AtCeiling, Some("api"), &["A limit of 0.90", "A limit of 0.70"], &DENIALS);
}

#[test]
fn no_limit_is_offered_that_is_no_higher_and_a_label_is_told_from_a_limit() {
    for need in [None, Some(0.4), Some(0.5)] {
        let mut case = Case::new([10, 80, 10]).throttle("db", 0.5, need);
        case.check("db", Verdict::AtCeiling, Some("db"), &["Raise its limit."], &["would do"]);
        case.container("db").original_cpus = Some(Cores(2.0));
        case.check("db", Verdict::AtCeiling, Some("db"), &["ceiling of 0.50 cores. Raise trimtab.max-cpus."], &[]);
    }
}

#[test]
fn throttling_below_the_ceiling_is_named_and_not_denied() {
    let named = ["db (db-1) is throttled 80% of the time, below its ceiling"];
    let case = |times| Case::new(times).throttle("db", 0.2, None);
    case([10, 80, 10]).check("db", Verdict::Throttled, Some("db"), &named, &DENIALS);
    case([10, 80, 10]).check("api", Verdict::Elsewhere, Some("db"), &named, &DENIALS);
    case([80, 10, 10]).check("api", Verdict::NotCpu, Some("api"), &named, &DENIALS);
    case([10, 10, 80]).check("api", Verdict::Elsewhere, Some("redis"), &named, &DENIALS);
}

#[test]
fn a_throttled_container_that_no_trace_shows_may_be_the_cause() {
    let named = ["cache (cache-1), which no trace shows and which may be the cause, is throttled", "A limit of 0.90"];
    let case = |times| Case::new(times).throttle("cache", 0.5, Some(0.9));
    case([10, 10, 80]).check("api", Verdict::Elsewhere, Some("redis"), &named, &DENIALS);
    case([80, 10, 10]).check("api", Verdict::NotCpu, Some("api"), &named, &DENIALS);
}

#[test]
fn a_reason_does_not_rule_out_cpu_while_a_container_is_throttled() {
    let status = |mut case: Case| {
        let api = case.container("api");
        (api.reason, api.why) = ("not-cpu-bound".into(), "more CPU would not help".into());
        status::render(&throttling::qualify_reasons(case.report))
    };
    assert!(status(Case::new([10, 10, 80])).contains("would not help"));
    assert!(!status(Case::new([10, 10, 80]).throttle("cache", 0.5, None)).contains("would not help"));
}

#[test]
fn waiting_for_cores_is_blamed_only_if_it_can_explain_the_miss() {
    let waiting = |service, share| {
        let mut case = Case::new([10, 80, 10]);
        let container = case.container(service);
        (container.usage_cpus, container.sharing.cpu_wait_share) = (Some(Cores(0.1)), Some(share));
        container.traffic.visit_rate = Some(10.0);
        container.sharing.crowding = Some(Crowding { neighbour: Some("loud".into()), why: "loud takes all.".into() });
        case
    };
    waiting("db", 0.4).check("api", Verdict::Crowded, Some("db"), &["loud takes all."], &DENIALS);
    assert!(status::render(&waiting("db", 0.4).report).contains("loud takes all."));
    waiting("db", 0.4).throttle("db", 0.5, None).check("db", Verdict::AtCeiling, Some("db"), &[], &DENIALS);
    waiting("db", 0.03).check("db", Verdict::NotCpu, Some("db"), &[], &[]);
    // To wait as long as it runs takes only 10 ms of a visit, which explains a small miss and no large one.
    for (measured_ms, verdict) in [(120.0, Verdict::Crowded), (200.0, Verdict::NotCpu)] {
        let mut case = waiting("db", 0.1);
        case.report.services[0].measured_ms = Some(measured_ms);
        case.check("db", verdict, Some("db"), &[], &[]);
    }
    waiting("job", 0.4).check("db", Verdict::NotCpu, Some("db"), &[], &["loud"]);
}
