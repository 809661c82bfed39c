//! Ways in which a trimmed limit could outlive trimtab's care. `scripts/test-hosts` has those that restart the engine.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::harness::proxy::{Proxy, Verdict};
use crate::harness::{Bench, Container, Run, Stack, beside_others, eventually, overlay_through};

/// Calls the engine as an updater does.
fn post(path: &str, body: &Value) -> Value {
    let host = std::env::var("DOCKER_HOST").unwrap_or_default();
    let mut curl = Command::new("curl");
    curl.args(["--silent", "--unix-socket", host.strip_prefix("unix://").unwrap_or("/var/run/docker.sock")]);
    curl.args(["--header", "content-type: application/json", "--data", &body.to_string()]);
    curl.arg(format!("engine{path}")).run().success().parse().unwrap()
}

/// Replaces a container with one made from what it had before it was stopped, as Watchtower does.
fn update(old: &Container) -> Container {
    let seen = old.inspect();
    old.docker(&["stop"]);
    old.docker(&["rm"]);
    let mut settings = seen["Config"].clone();
    settings["HostConfig"] = seen["HostConfig"].clone();
    let created = post(&format!("/containers/create?name={}", &seen["Name"].as_str().unwrap()[1..]), &settings);
    let new = Container { id: created["Id"].as_str().unwrap_or_else(|| panic!("{created}")).into() };
    new.docker(&["start"]);
    new
}

#[test]
fn an_updaters_copy_gets_the_original_whether_or_not_a_sidecar_sees_it_made() {
    let _turn = beside_others();
    let bench = Bench::up();
    let weight = bench.containers[0].weight();
    let sidecar = bench.trimmed_by(&mut bench.command("run"));
    let copies = bench.containers.each_ref().map(update);
    let original = |copy| sidecar.entry(copy).get("original_cpus").map(Value::as_f64);
    eventually("they are known", || copies.each_ref().map(original), |all| *all == Bench::ORIGINALS.map(Some));
    copies.iter().for_each(Container::await_trimmed);

    drop(sidecar);
    let copies = copies.each_ref().map(update);
    copies.iter().for_each(Container::await_trimmed);
    bench.command("restore").run().success();
    assert_eq!((copies.each_ref().map(Container::quota), copies[0].weight()), (Bench::ORIGINALS, weight));
}

#[test]
fn a_persons_update_to_the_very_quota_in_force_stands() {
    let _turn = beside_others();
    let labels = "labels: [trimtab.enable=true, trimtab.min-cpus=0.33]";
    let stack = Stack::with_sidecar(&format!("{{trimtab: {{}}, cpus: {{cpus: 0.5, {labels}}}, quota: {{{labels}}}}}"));
    for (name, flag) in [("cpus", "--cpus=0.33"), ("quota", "--cpu-quota=33000")] {
        stack.container(name).await_quota("it reaches the floor, where no more writes come", |quota| quota == 0.33);
        stack.container(name).docker(&["update", flag]);
    }
    stack.sidecar().docker(&["stop"]);
    assert_eq!(["cpus", "quota"].map(|name| stack.container(name).quota()), [Some(0.33); 2]);
}

#[test]
fn with_a_full_state_folder_status_shows_what_is_in_force_and_a_persons_update_lasts() {
    let _turn = beside_others();
    let bench = Bench::up();
    let web = &bench.containers[0];
    let sidecar = bench.trimmed_by(&mut bench.command("run"));
    // A folder in the draft's place fails each write, as a full disk does.
    fs::create_dir(bench.file("journal", "draft")).unwrap();
    web.docker(&["update", "--cpus=0.4"]);
    let is_planned = |entry: &Value| entry["why"].as_str().is_some_and(|why| why.contains("cannot be set"));
    let entry = eventually("a quota is planned that cannot be journalled", || sidecar.entry(web), is_planned);
    assert_eq!((&entry["quota_cpus"], web.quota()), (&json!(0.4), Some(0.4)));

    drop(sidecar);
    fs::remove_dir(bench.file("journal", "draft")).unwrap();
    bench.trimmed_by(&mut bench.command("run")).stop();
    assert_eq!(web.quota(), Some(0.4));
}

#[test]
fn a_limit_that_a_lifted_quota_cancels_is_set_again_and_named() {
    let _turn = beside_others();
    let stack = Stack::with_sidecar("{trimtab: {}, web: {labels: [trimtab.enable=true]}}");
    let web = stack.container("web");
    web.await_trimmed();
    stack.sidecar().docker(&["stop"]);
    web.docker(&["update", "--cpus=0.4"]);
    web.docker(&["restart"]);
    assert_eq!(web.quota(), None, "the engine no longer has this fault");

    stack.change(&Stack::file("trimtab: {environment: {TRIMTAB_POLICY: guard}}"), "trimtab");
    for _ in 0..2 {
        web.await_quota("it has its limit", |quota| quota == 0.4);
        web.docker(&["restart"]);
    }
    let doctor = || stack.sidecar().exec(&["/trimtab", "doctor"]).stdout;
    eventually("doctor names it", doctor, |said| said.contains("--force-recreate"));
}

#[test]
fn a_sidecar_whose_engine_is_away_is_unhealthy_and_stops_at_once() {
    let _turn = beside_others();
    let proxy = Proxy::start();
    let services = Stack::file("{trimtab: {}, web: {cpus: 0.5, labels: [trimtab.enable=true]}}");
    let stack = Stack::up(&[&overlay_through(&proxy.socket()), &services]);
    let (web, sidecar) = (stack.container("web"), stack.sidecar());
    web.await_trimmed();
    proxy.rule(|_| Verdict::Disconnect);
    proxy.cut();
    eventually("health fails", || sidecar.exec(&["/trimtab", "healthcheck"]).code, |code| *code == Some(1));

    // An exit code of its own shows that it was not killed for taking too long.
    sidecar.docker(&["stop", "-t", "30"]);
    assert_eq!(sidecar.inspect()["State"]["ExitCode"], 1);
    proxy.mend();
    sidecar.docker(&["start"]);
    stack.await_sidecar();
    sidecar.docker(&["stop"]);
    assert_eq!(web.quota(), Some(0.5));
}
