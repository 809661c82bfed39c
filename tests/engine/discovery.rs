//! Which containers the sidecar manages, and how it reads them.

use std::collections::BTreeSet;

use crate::harness::{CGROUP_MOUNT, Container, Stack, Updates, beside_others, eventually, keep_busy, overlay};

#[track_caller]
fn await_managed(stack: &Stack, service: &str, containers: &[Container]) {
    let expected: BTreeSet<_> = containers.iter().map(|container| container.id.clone()).collect();
    let listed = || stack.managed(service).iter().map(|entry| entry["id"].as_str().unwrap().to_owned()).collect();
    eventually(&format!("the sidecar lists {expected:?}"), listed, |ids: &BTreeSet<_>| *ids == expected);
}

#[test]
fn follows_replicas_as_they_start_and_stop() {
    let _turn = beside_others();
    let stack = Stack::with_sidecar("{trimtab: {}, web: {cpus: 0.5, labels: [trimtab.enable=true]}}");
    stack.container("web").await_trimmed();

    stack.compose(&["up", "--detach", "--no-recreate", "--scale", "web=3"]).success();
    let replicas = stack.containers("web");
    assert_eq!(replicas.len(), 3);
    await_managed(&stack, "web", &replicas);
    replicas.iter().for_each(Container::await_trimmed);

    replicas[0].docker(&["stop"]);
    replicas[1].docker(&["rm", "--force"]);
    await_managed(&stack, "web", &replicas[2..]);

    // It stopped while trimmed, and the trimmed quota must not be taken for the user's limit.
    replicas[0].docker(&["start"]);
    let survivors = [replicas[0].clone(), replicas[2].clone()];
    await_managed(&stack, "web", &survivors);
    replicas[0].await_trimmed();
    stack.sidecar().docker(&["stop"]);
    assert_eq!(survivors.map(|replica| replica.quota()), [Some(0.5); 2]);
}

#[test]
fn a_bad_label_costs_only_its_own_container() {
    let _turn = beside_others();
    let mut updates = Updates::watch();
    let stack = Stack::with_sidecar(
        "
        trimtab: {}
        sound: {cpus: 0.5, labels: [trimtab.enable=true]}
        mislabelled: {cpus: 0.5, labels: [trimtab.enable=true, trimtab.sla=quick]}
        ",
    );
    stack.container("sound").await_trimmed();

    let mislabelled = stack.container("mislabelled");
    assert_eq!((updates.count(&mislabelled), mislabelled.quota()), (0, Some(0.5)));
    let (report, logs) = (stack.get("/api/v1/services"), stack.sidecar().logs());
    let names_it = |text: &str| text.contains("mislabelled");
    let entry = report["unmanaged"].as_array().unwrap().iter().find(|entry| names_it(&entry["name"].to_string()));
    for message in [entry.unwrap()["why"].as_str().unwrap(), logs.lines().find(|line| names_it(line)).unwrap()] {
        // The label, its value, and an example of a good one.
        assert!(["trimtab.sla", "quick", "200ms"].iter().all(|phrase| message.contains(phrase)), "{message}");
    }
}

#[test]
fn reads_the_stats_stream_without_the_cgroup_mount() {
    let _turn = beside_others();
    let overlay = overlay().replace(CGROUP_MOUNT, "");
    let services = "{trimtab: {}, web: {cpus: 0.5, labels: [trimtab.enable=true], ports: ['127.0.0.1::8080']}}";
    let stack = Stack::up(&[&overlay, &Stack::file(services)]);
    stack.await_sidecar();

    let web = stack.container("web");
    web.await_trimmed();
    assert_eq!(stack.managed("web")[0]["sensor"], "stats");
    keep_busy(&[&web], || web.await_quota("the quota follows demand up", |quota| quota == 0.5));
}

#[test]
fn an_objective_counts_on_a_container_that_is_not_managed() {
    let _turn = beside_others();
    let mut updates = Updates::watch();
    let stack = Stack::with_sidecar("{trimtab: {}, gateway: {labels: [trimtab.sla=90ms], ports: ['127.0.0.1::8080']}}");
    let gateway = stack.container("gateway");
    let objective = || stack.get("/api/v1/graph")["operations"][0]["objective"].clone();
    keep_busy(&[&gateway], || eventually("the graph has the objective", objective, |found| found == "p95:90ms"));
    assert_eq!((updates.count(&gateway), gateway.quota()), (0, None));
}
