//! Today's coordinator, with the recorded reports of two of the release's agents.

use serde_json::{Value, json};

use crate::harness::facts::{self, Facts, of_json, of_metrics};
use crate::harness::protobuf::{self, ANSWER, REPORT, first};
use crate::harness::traffic::Traffic;
use crate::harness::{Host, SECRET, equal, eventually, fixture, http, json, named};

const COORDINATOR: &str = "coordinator --stack shop --secret-file secret";
const UNAUTHENTICATED: &str = "16";

/// The numbers of a container's state, and their names in the API.
const STATE: [(&str, &str); 12] = [
    ("1", "compose_service"),
    ("2", "sensor"),
    ("3", "quota_cpus"),
    ("4", "applied_cpus"),
    ("5", "usage_cpus"),
    ("6", "throttled_share"),
    ("7", "original_cpus"),
    ("8", "min_cpus"),
    ("9", "max_cpus"),
    ("10", "reason"),
    ("11", "why"),
    ("12", "error"),
];

fn replay(host: &Host, name: &str) -> Value {
    let answer = http::sync(&host.agents, SECRET, &fixture(&format!("cluster/{name}.bin")));
    protobuf::decode(&answer.unwrap(), ANSWER)
}

/// Both agents report, and the first one's answer is returned.
fn replay_both(host: &Host) -> Value {
    replay(host, "report-of-observer");
    replay(host, "report")
}

/// All field numbers, and the values that no control law changes: services, entries, callees and peers.
fn of_answer(answer: &Value) -> Facts {
    let budgets = protobuf::values(answer, "1", &["2", "7", "8", "12", "13"]);
    [protobuf::fields(answer), budgets, protobuf::values(answer, "2", &["2"])].into_iter().flatten().collect()
}

#[test]
fn the_releases_agent_gets_the_answer_that_it_knows() {
    let host = Host::new();
    let _coordinator = host.serve(COORDINATOR);
    let _traffic = Traffic::start(&host);
    let release = of_answer(&protobuf::decode(&fixture("cluster/answer.bin"), ANSWER));
    eventually(|| facts::include(&of_answer(&replay_both(&host)), &release));

    let get = |path| {
        replay_both(&host);
        host.get(path)
    };
    facts::await_kept("cluster-services", || of_json(&json(&get("/api/v1/services"))));
    facts::await_kept("cluster-delays", || of_json(&json(&get("/api/v1/delays"))));
    facts::await_kept("cluster-metrics", || of_metrics(&get("/metrics")));
}

#[test]
fn each_field_of_the_releases_report_keeps_its_meaning() {
    let host = Host::new();
    let _coordinator = host.serve(COORDINATOR);
    let sent = protobuf::decode(&fixture("cluster/report.bin"), REPORT);
    let services = || json(&host.get("/api/v1/services"));
    let shown = eventually(|| {
        replay(&host, "report");
        let shown = services();
        equal(shown["nodes"][0]["connected"].clone(), json!(true)).map(|()| shown)
    });

    for (number, name) in [("1.1", "id"), ("1.2", "name"), ("1.3", "cpus"), ("1.7", "version")] {
        assert_eq!(&shown["nodes"][0][name], first(&sent, number), "{name}");
    }
    assert_eq!(&shown["unmanaged"][0]["name"], first(&sent, "3.1"));
    assert_eq!(&shown["unmanaged"][0]["why"], first(&sent, "3.2"));
    assert_eq!(named(&shown["services"], "web")["objective"], "p95:200ms");
    let containers = shown["services"].as_array().unwrap().iter().flat_map(|it| it["containers"].as_array().unwrap());
    let containers: Value = containers.cloned().collect();
    for container in protobuf::all(&sent, "2") {
        let shown = named(&containers, first(container, "2").as_str().unwrap());
        assert_eq!(&shown["id"], first(container, "1"));
        for (number, name) in STATE {
            assert_eq!(&shown[name], first(container, &format!("10.{number}")), "{name} of {}", shown["name"]);
        }
    }

    replay(&host, "farewell");
    eventually(|| equal(services()["nodes"].clone(), json!([])));
    eventually(|| {
        replay(&host, "report-of-observer");
        equal(services()["observe"].clone(), json!(true))
    });
}

#[test]
fn another_secret_is_refused() {
    let host = Host::new();
    let _coordinator = host.serve(COORDINATOR);
    let answer = http::sync(&host.agents, "another-secret-than-its-own", &fixture("cluster/report.bin"));
    assert_eq!(answer, Err(UNAUTHENTICATED.into()));
}
