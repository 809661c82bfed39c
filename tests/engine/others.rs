//! The sidecar is not alone on the host: people and other sidecars act on the same containers.

use crate::harness::{Stack, beside_others, eventually};

const WEB: &str = "{trimtab: {}, web: {cpus: 0.5, labels: [trimtab.enable=true]}}";

#[test]
fn a_persons_update_becomes_the_original() {
    let _turn = beside_others();
    let stack = Stack::with_sidecar(&WEB.replace("enable=true", "enable=true, trimtab.min-cpus=0.33"));
    let web = stack.container("web");
    web.await_quota("it reaches the floor, where no more writes come", |quota| quota == 0.33);

    web.docker(&["update", "--cpus", "0.4"]);
    let original = || stack.managed("web").first().and_then(|entry| entry["original_cpus"].as_f64());
    eventually("the sidecar adopts it", original, |original| *original == Some(0.4));
    web.await_trimmed();
    stack.sidecar().docker(&["stop"]);
    assert_eq!(web.quota(), Some(0.4));
}

#[test]
fn a_second_sidecar_refuses_whatever_its_state_folder() {
    let _turn = beside_others();
    let stack = Stack::with_sidecar(WEB);
    let web = stack.container("web");
    web.await_trimmed();
    for folder in ["/var/lib/trimtab", "/var/lib/trimtab/other"] {
        let second = stack.compose(&["run", "--rm", "-T", "trimtab", "run", "--state-dir", folder]);
        second.assert_fails(1, &["another trimtab", &stack.project]);
    }
    stack.sidecar().docker(&["stop"]);
    assert_eq!(web.quota(), Some(0.5));
}

#[test]
fn a_container_that_restarts_or_is_paused_gets_its_limit_back() {
    let _turn = beside_others();
    let stack = Stack::with_sidecar(&WEB.replace("trimtab: {}", "trimtab: {environment: {TRIMTAB_GRACE: 8s}}"));
    let web = stack.container("web");
    for verb in ["restart", "pause"] {
        web.await_trimmed();
        web.docker(&[verb]);
        web.await_quota(&format!("the limit is back after a {verb}"), |quota| quota == 0.5);
    }
    web.docker(&["unpause"]);
    web.await_trimmed();
}

#[test]
fn a_container_that_turns_unhealthy_gets_its_ceiling() {
    let _turn = beside_others();
    let stack = Stack::with_sidecar(
        "
        trimtab: {environment: {TRIMTAB_GRACE: 4s}}
        web: {cpus: 0.5, labels: [trimtab.enable=true], healthcheck: {test: [CMD, /missing], interval: 20s, retries: 1}}
        ",
    );
    let after = || stack.sidecar().logs().split_once("turned unhealthy").map(|(_, after)| after.to_owned());
    eventually("it is raised", after, |logs| logs.as_ref().is_some_and(|logs| logs.contains("-> 0.50 cores")));
}
