//! The state folder that the release left: its journal after a kill, and what it had learnt.

use std::fs::File;

use serde_json::{Value, json};

use crate::harness::engine::Engine;
use crate::harness::facts::{self, of_json};
use crate::harness::traffic::Traffic;
use crate::harness::{Host, equal, eventually, fixture, json, named};

const JOURNAL: &str = "state/journal-shop.json";
const LEARNT: &str = "state/learnt-shop.json";

/// The engine and the journal as the killed release left them, and the user's own limits.
fn after_a_kill(host: &Host) -> (Engine, Value) {
    let engine = Engine::start(host);
    let originals = engine.limits();
    for (container, limit) in json(&fixture("state/trimmed-limits.json")).as_object().unwrap() {
        engine.update(container, &json!({"NanoCpus": limit[0], "CpuQuota": limit[1], "CpuPeriod": limit[2]}));
    }
    assert_ne!(engine.limits(), originals);
    host.install(JOURNAL);
    (engine, originals)
}

#[test]
fn restore_puts_back_what_the_release_trimmed() {
    let host = Host::new();
    let (engine, originals) = after_a_kill(&host);
    host.stdout("restore");
    assert_eq!(engine.limits(), originals);

    // The journal is spent, so a limit that is set from now on is the user's.
    engine.update("shop-web-1", &json!({"NanoCpus": 300_000_000}));
    host.stdout("restore");
    assert_eq!(engine.limits()["shop-web-1"][0], 300_000_000);
}

#[test]
fn run_takes_over_from_the_release() {
    let host = Host::new();
    let (engine, originals) = after_a_kill(&host);
    let sidecar = host.serve("run --project shop");
    eventually(|| {
        let report = json(&host.get("/api/v1/services"));
        let original = |name| named(&report["services"], name)["containers"][0]["original_cpus"].clone();
        equal(json!(["web", "basket"].map(original)), json!([1.5, 1.6]))
    });
    sidecar.stop();
    assert_eq!(engine.limits(), originals);
}

/// During an upgrade, the release may still be running.
#[test]
fn the_releases_lock_keeps_a_second_writer_out() {
    let host = Host::new();
    let (engine, _) = after_a_kill(&host);
    let (trimmed, lock) = (engine.limits(), File::create(host.path("state/journal-shop.lock")).unwrap());
    lock.lock().unwrap();
    for command in ["run --project shop", "restore"] {
        assert_eq!(host.run(command).status.code(), Some(1), "{command}");
    }
    assert_eq!(engine.limits(), trimmed);
}

/// Runs a sidecar under traffic for eight seconds of traces, and returns what it has learnt by then.
fn learn(host: &Host) -> Value {
    let _engine = Engine::start(host);
    let sidecar = host.serve("run --project shop");
    let _traffic = Traffic::start(host);
    eventually(|| {
        let traces = json(&host.get("/api/v1/graph"))["traces"].as_u64().unwrap();
        if traces >= 320 { Ok(()) } else { Err(format!("only {traces} traces have settled")) }
    });
    sidecar.stop();
    json(&host.read(LEARNT))
}

#[test]
fn learning_goes_on_from_the_releases_file() {
    let release = json(&fixture(LEARNT));
    let control = std::thread::spawn(|| learn(&Host::new()));
    let host = Host::new();
    host.install(LEARNT);
    let (resumed, fresh) = (learn(&host), control.join().unwrap());

    facts::include(&of_json(&resumed), &of_json(&release)).unwrap();
    assert_ne!(resumed, release, "the file was not taken up");
    let reserve = |learnt: &Value| {
        let objectives = learnt["objectives"].as_array().unwrap();
        objectives.iter().find(|each| each["service"] == "web").unwrap()["reserve"].as_f64().unwrap()
    };
    let distance = |learnt| (reserve(learnt) - reserve(&release)).abs();
    assert!(distance(&resumed) < distance(&fresh) / 2.0, "release: {release}\nresumed: {resumed}\nfresh: {fresh}");
}
