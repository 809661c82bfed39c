//! Files that trimtab gives to Compose, beside each style of the user's own.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{Native, Run, Stack, beside_others, eventually, overlay};

const STYLES: &str = "
    bare: {}
    cpus: {cpus: 1}
    quota: {cpu_quota: 90000, mem_limit: 128m}
    flat: {cpus: 1, mem_limit: 128m, pids_limit: 200}
    flat-memory: {mem_limit: 128m}
    block: {deploy: {resources: {limits: {cpus: '1', memory: 128M}}}}
    block-memory: {deploy: {resources: {limits: {memory: 128M}}}}";

/// What a sidecar would know after twenty minutes of small bursts.
fn evidence(names: &[String]) -> Value {
    let seen = json!({"windows": 40, "visits": 500, "busy_ticks": 500, "peak": 0.01, "bursts": vec![0.011; 9]});
    json!({
        "version": 1,
        "watched": {"secs": 1200, "nanos": 0},
        "records": [{"service": "bare", "objective": "1s", "requests": 500, "windows": 40, "missed": 0,
            "peak_rate": 1.0, "excess": 0.0}],
        "services": names.iter().map(|name| (name.clone(), seen.clone())).collect::<Value>(),
        "windows": [],
    })
}

#[test]
fn a_recommendation_goes_over_a_file_of_any_style_and_changes_only_the_cpu() {
    let _turn = beside_others();
    let mut styles: serde_json::Map<_, _> = serde_yaml::from_str(STYLES).unwrap();
    styles.values_mut().for_each(|service| service["labels"] = json!({"trimtab.enable": "true"}));
    styles["bare"]["labels"]["trimtab.sla"] = "1s".into();
    let names: Vec<String> = styles.keys().cloned().collect();
    let stack = Stack::up(&[&Stack::file(&json!(styles).to_string()), "services: {bare: {labels: {}}}"]);
    let others =
        |name: &String| ["Memory", "PidsLimit"].map(|it| stack.container(name).inspect()["HostConfig"][it].clone());
    let before: Vec<_> = names.iter().map(others).collect();

    let state = TempDir::new().unwrap();
    fs::write(state.path().join(format!("evidence-{}.json", stack.project)), evidence(&names).to_string()).unwrap();
    let sidecar = Native::spawn(Native::command("run", &stack.project, &state).arg("--observe"));
    let mut recommend = Command::new(env!("CARGO_BIN_EXE_trimtab"));
    recommend.arg("recommend").env("TRIMTAB_HTTP", format!("127.0.0.1:{}", sidecar.port("the API")));
    let has_all = |file: &String| names.iter().all(|name| file.contains(&format!("\"{name}\":")));
    let file = eventually("each service gets a limit", || recommend.run().stdout, has_all);

    stack.change_all(&file);
    assert_eq!(names.iter().map(others).collect::<Vec<_>>(), before, "{file}");
    for name in &names {
        assert!(stack.container(name).quota().is_some_and(|quota| quota < 0.9), "{name} under {file}");
    }
}

/// The other tests use a current Compose. This is the distribution's own, which is 1.29 on Debian 12.
#[test]
fn the_overlay_works_with_the_distributions_compose() {
    let _turn = beside_others();
    let services = Stack::file("{trimtab: {}, web: {cpus: 0.5, labels: [trimtab.enable=true]}}");
    let stack = Stack::up_with(Some("docker-compose"), &[&overlay(), &services]);
    let web = stack.container("web");
    web.await_trimmed();
    stack.compose(&["stop", "trimtab"]).success();
    assert_eq!(web.quota(), Some(0.5));
}
