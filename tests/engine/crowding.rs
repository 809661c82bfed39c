//! Weights in the kernel, and who is named when a service waits for cores.

use crate::browser::look;
use crate::harness::proxy::Proxy;
use crate::harness::{Container, Stack, alone, beside_others, eventually, keep_busy, overlay_through};

#[test]
fn weights_are_set_and_put_back_and_a_job_from_cron_gets_one_too() {
    let _turn = beside_others();
    let services = "
        trimtab: {environment: {TRIMTAB_POLICY: guard}}
        tight: {labels: [trimtab.enable=true, trimtab.sla=100ms]}
        loose: {cpus: 0.5, cpu_shares: 300, labels: [trimtab.enable=true, trimtab.sla=10s]}
        aside: {labels: [trimtab.enable=true]}
        batch: {profiles: [cron], labels: [trimtab.best-effort=true]}";
    let stack = Stack::with_sidecar(services);
    let [tight, loose, aside] = ["tight", "loose", "aside"].map(|name| stack.container(name));
    let (job, default) = (Container { id: stack.compose(&["run", "--detach", "batch"]).success() }, aside.weight());
    let weights = || [&job, &aside, &loose, &tight].map(Container::weight);
    eventually("urgency ranks them", weights, |weights| weights.is_sorted_by(|one, other| one < other));

    let need = || stack.managed("tight")[0]["need_cpus"].as_f64();
    eventually("a need is reported", need, Option::is_some);
    assert_eq!([&job, &aside, &loose, &tight].map(Container::quota), [None, None, Some(0.5), None]);

    // The step from `guard` to `trim` replaces the sidecar.
    stack.change(&Stack::file(&services.replace("guard", "trim")), "trimtab");
    tight.await_trimmed();
    eventually("they are ranked again", weights, |weights| weights.is_sorted_by(|one, other| one < other));

    stack.sidecar().docker(&["stop"]);
    assert_eq!([&job, &aside, &tight].map(Container::weight), [default; 3]);
    assert_eq!(loose.inspect()["HostConfig"]["CpuShares"], 300);
    job.docker(&["rm", "--force"]);
}

#[test]
fn behind_a_proxy_that_refuses_weights_quotas_work_and_doctor_says_what_is_missing() {
    let _turn = beside_others();
    let proxy = Proxy::refusing_weights();
    let services = "
        trimtab: {}
        web: {cpus: 0.5, labels: [trimtab.enable=true, trimtab.sla=1s]}";
    let stack = Stack::up(&[&overlay_through(&proxy.socket()), &Stack::file(services)]);
    stack.await_sidecar();
    let web = stack.container("web");
    web.await_trimmed();
    let doctor = || stack.sidecar().exec(&["/trimtab", "doctor"]).stdout;
    let said = eventually("doctor knows", doctor, |said| said.contains("CpuShares"));
    assert!(said.contains("Quotas still") && !said.contains("cannot be set"), "{said}");

    stack.sidecar().docker(&["stop"]);
    let exit_code = stack.sidecar().inspect()["State"]["ExitCode"].as_i64();
    assert_eq!((web.quota(), exit_code), (Some(0.5), Some(0)));
}

/// The services share one core, so it is crowded on a host of any size. The neighbour outweighs all that trimtab sets.
/// A request takes about 300 ms beside it, and 105 ms without, which leaves the slack that a release needs.
#[test]
fn a_job_is_capped_for_a_miss_and_released_and_a_neighbour_is_named() {
    let _turn = alone();
    let stack = Stack::with_sidecar(
        "
        trimtab: {environment: {TRIMTAB_POLICY: guard, TRIMTAB_SETTLE: 1s}}
        web:
          cpuset: '0'
          labels: [trimtab.enable=true, trimtab.sla=200ms]
          ports: ['127.0.0.1::8080']
          environment: {OTEL_BSP_SCHEDULE_DELAY: 500}
        batch: {labels: [trimtab.best-effort=true], environment: {SHOP_BACKGROUND_CPUS: 0.5}}
        noisy: {cpuset: '0', cpu_shares: 262144, environment: {SHOP_BACKGROUND_CPUS: 1}}
        ",
    );
    let [web, batch, noisy] = ["web", "batch", "noisy"].map(|name| stack.container(name));
    let (name, weight) = (noisy.docker(&["inspect", "--format", "{{.Name}}"]).replace('/', ""), noisy.weight());
    keep_busy(&[&web], || {
        batch.await_quota("the job makes way", |quota| quota < 0.25);
        let explain = || stack.get("/api/v1/explanation?service=web");
        let is_named = |said: &serde_json::Value| said["summary"].as_str().unwrap().contains(&name);
        let said = eventually("the neighbour is named", explain, is_named);
        assert_eq!(said["verdict"], "crowded", "{said}");

        let seen = look(&[&format!("http://127.0.0.1:{}/", stack.sidecar().published(4319)), "crowded"]);
        let overview = seen["overview"].as_str().unwrap();
        assert!([&name, "Batch work"].iter().all(|it| overview.contains(it)), "{overview}");
        assert_eq!((noisy.weight(), noisy.quota()), (weight, None));

        noisy.docker(&["kill"]);
        eventually("the job is released", || batch.quota(), Option::is_none);
    });
}
