//! `--cgroup-access rw`: the kernel's files are written, and the engine keeps the user's settings.

use crate::harness::{Bench, Container, Run, Stack, Updates, beside_others, eventually, keep_busy, overlay};

#[test]
fn the_engine_hears_of_no_write_and_every_start_is_clean() {
    let _turn = beside_others();
    let mut updates = Updates::watch();
    let services = "
        trimtab: {}
        web: {cpus: 0.5, labels: [trimtab.enable=true, trimtab.sla=1s], ports: ['127.0.0.1::8080']}
        unlimited: {labels: [trimtab.enable=true]}
        bystander: {}";
    let stack = Stack::up(&[&overlay().replace("ACCESS:-ro", "ACCESS:-rw"), &Stack::file(services)]);
    let [web, unlimited, bystander] = ["web", "unlimited", "bystander"].map(|name| stack.container(name));
    [&web, &unlimited].into_iter().for_each(Container::await_trimmed);
    eventually("its weight is raised", || web.weight(), |weight| *weight > bystander.weight());

    stack.sidecar().docker(&["kill"]);
    web.docker(&["restart"]);
    assert_eq!((web.quota(), web.weight()), (Some(0.5), bystander.weight()));
    assert!(unlimited.quota().is_some());

    stack.sidecar().docker(&["start"]);
    web.await_trimmed();
    web.docker(&["restart"]);
    web.await_trimmed();
    assert!(!stack.sidecar().logs().contains("someone else"));
    web.docker(&["update", "--cpus=0.4"]);
    web.await_trimmed();
    keep_busy(&[&web], || web.await_quota("it rises to the person's limit", |quota| quota == 0.4));
    stack.sidecar().docker(&["stop"]);
    assert_eq!((web.quota(), unlimited.quota(), web.weight()), (Some(0.4), None, bystander.weight()));
    assert_eq!((updates.count(&web), updates.count(&unlimited)), (1, 0));
}

#[test]
fn what_a_killed_sidecar_left_is_restored_by_one_that_writes_the_other_way() {
    let _turn = beside_others();
    let bench = Bench::up();
    let state =
        || (bench.containers.each_ref().map(Container::stored_limit), bench.quotas(), bench.containers[0].weight());
    let before = state();
    for [killed, next] in [["rw", "ro"], ["ro", "rw"]] {
        drop(bench.trimmed_by(bench.command("run").args(["--cgroup-access", killed])));
        bench.command("restore").args(["--cgroup-access", next]).run().success();
        assert_eq!(state(), before, "{killed}, and then {next}");
    }
}
