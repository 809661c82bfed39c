//! Today's agent, with the recorded answer of the release's coordinator.

use std::sync::{Arc, Mutex, mpsc};

use serde_json::{Value, json};

use crate::harness::engine::Engine;
use crate::harness::facts::{self, Facts};
use crate::harness::protobuf::{self, ANSWER, REPORT, all, first};
use crate::harness::{Host, SECRET, equal, eventually, fixture, http};

const AGENT: &str = "agent --stack shop --secret-file secret";

/// All field numbers, and the values that the engine and the labels fix.
fn of_report(report: &Value) -> Facts {
    let node = protobuf::values(report, "1", &["2", "3", "4"]);
    let containers = protobuf::values(report, "2", &["2", "4", "5", "6", "7", "8", "10.1", "10.2", "10.7", "10.9"]);
    let unmanaged = protobuf::values(report, "3", &["3", "4"]);
    [protobuf::fields(report), node, containers, unmanaged].into_iter().flatten().collect()
}

/// The recorded answer. The agent connects to the peer in it, so that address becomes one of this test's.
fn answer_with_own_peer() -> Vec<u8> {
    let recorded = fixture("cluster/answer.bin");
    let decoded = protobuf::decode(&recorded, ANSWER);
    let (node, old) = (first(&decoded, "2.1").as_str().unwrap(), first(&decoded, "2.2").as_str().unwrap());
    let field = |number: u8, content: &[u8]| [&[number << 3 | 2, content.len().try_into().unwrap()], content].concat();
    let peer = |address: &str| field(2, &[field(1, node.as_bytes()), field(2, address.as_bytes())].concat());
    [recorded.strip_suffix(&*peer(old)).unwrap(), &peer(&http::serve(|_| Vec::new()))].concat()
}

fn lacks_a_budget(report: &Value) -> bool {
    all(report, "2.10.10").contains(&&json!("no-coordinator"))
}

#[test]
fn the_releases_coordinator_is_understood_and_gets_the_report_that_it_knows() {
    let host = Host::new();
    let engine = Engine::start(&host);
    engine.refuse_updates_of(Some("shop-worker-1"));
    let (answer, (sender, requests)) = (Arc::new(Mutex::new(Vec::new())), mpsc::channel());
    let current = answer.clone();
    let coordinator = http::serve(move |request| {
        sender.send(request).ok();
        http::grpc_frame(&current.lock().unwrap())
    });
    // The grace is long enough for `web` to be throttled at its ceiling, which has a field of its own.
    let agent = host.serve(&format!("{AGENT} --coordinator {coordinator} --grace 3s"));

    let mut today = Facts::new();
    // Returns the latest report, and adds all that have come to `today`.
    let receive = |today: &mut Facts| {
        let mut latest = Err("no report has come".to_owned());
        for request in requests.try_iter() {
            assert_eq!(request.uri().path(), http::SYNC);
            assert_eq!(request.headers()["authorization"], format!("Bearer {SECRET}"));
            let report = protobuf::decode(http::grpc_message(request.body()), REPORT);
            today.extend(of_report(&report));
            latest = Ok(report);
        }
        latest
    };
    // The control: under an empty answer, it says that it has no budgets.
    eventually(|| equal(json!(lacks_a_budget(&receive(&mut today)?)), json!(true)));
    *answer.lock().unwrap() = answer_with_own_peer();
    eventually(|| equal(json!(lacks_a_budget(&receive(&mut today)?)), json!(false)));

    let release = of_report(&protobuf::decode(&fixture("cluster/report.bin"), REPORT));
    eventually(|| receive(&mut today).and_then(|_| facts::include(&today, &release)));
    engine.refuse_updates_of(None);
    agent.stop();
    assert_eq!(first(&receive(&mut today).unwrap(), "6"), 1, "its last report is a farewell");
}

#[test]
fn an_observer_says_so_in_the_releases_field() {
    let host = Host::new();
    let (_engine, (sender, requests)) = (Engine::start(&host), mpsc::channel());
    let coordinator = http::serve(move |request| {
        sender.send(protobuf::decode(http::grpc_message(request.body()), REPORT)).ok();
        http::grpc_frame(&[])
    });
    let _agent = host.serve(&format!("{AGENT} --coordinator {coordinator} --observe"));
    let report = eventually(|| requests.try_recv().map_err(|_| "no report has come".into()));
    assert_eq!(first(&report, "1.8"), 1);
}
