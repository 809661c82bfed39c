//! 0 for done, 1 for failed, and 2 for bad usage or bad input.

use std::fs;

use crate::harness::Host;
use crate::harness::engine::Engine;

#[track_caller]
fn assert_fails(host: &Host, code: i32, commands: &[&str]) {
    for command in commands {
        let output = host.run(command);
        assert_eq!(output.status.code(), Some(code), "trimtab {command}");
        assert!(!output.stderr.is_empty(), "trimtab {command} gives no cause on standard error");
    }
}

#[test]
fn a_command_that_is_done_exits_with_0() {
    let host = Host::new();
    for command in ["--version", "--help", "schema", "completions bash", "restore", "analyze inputs/traces.json"] {
        assert!(!host.stdout(command).is_empty(), "trimtab {command} prints nothing");
    }
}

#[test]
fn bad_usage_exits_with_2() {
    let commands = [
        "no-such-command",
        "status --no-such-flag",
        "status --format no-such-format",
        "explain",
        "run --policy no-such-policy",
        "run --project shop --stack shop",
        "place inputs/placement.yaml --apply",
    ];
    assert_fails(&Host::new(), 2, &commands);
}

#[test]
fn bad_input_exits_with_2() {
    let host = Host::new();
    fs::write(host.path("bad"), "no_such_key: 1\n").unwrap();
    for file in ["bad", "missing"] {
        for command in ["run --observe --config", "budgets --config", "analyze", "simulate", "place"] {
            assert_fails(&host, 2, &[&format!("{command} {file}")]);
        }
    }
    assert_fails(&host, 2, &["run --observe --token-file missing"]);
}

#[test]
fn no_sidecar_or_no_engine_exits_with_1() {
    let commands =
        ["status", "explain web", "recommend", "healthcheck", "doctor", "place --sidecar", "run --project shop"];
    assert_fails(&Host::new(), 1, &commands);
}

#[test]
fn a_placement_that_cannot_be_met_exits_with_1() {
    let host = Host::new();
    let problem =
        "nodes: {A: {cpus: 1, memory: 1MiB}}\nservices: {f: {memory: 1GiB, cpu_per_request: 1ms, load: {A: 1}}}";
    fs::write(host.path("tight.yaml"), problem).unwrap();
    assert_fails(&host, 1, &["place tight.yaml"]);
}

#[test]
fn a_sidecars_refusals_keep_their_codes() {
    let host = Host::new();
    let _engine = Engine::start(&host);
    assert_fails(&host, 2, &["run"]);
    let sidecar = host.serve("run --project shop");
    host.stdout("healthcheck");
    assert_fails(&host, 2, &["explain no-such-service"]);
    assert_fails(&host, 1, &["recommend"]);
    sidecar.stop();
}
