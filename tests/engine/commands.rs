//! The commands that ask a running sidecar.

use serde_json::Value;

use crate::harness::{Stack, beside_others, eventually};

#[test]
fn status_and_healthcheck_work_inside_the_image() {
    let _turn = beside_others();
    let stack = Stack::with_sidecar(
        "
        trimtab: {}
        web: {cpus: 0.5, labels: [trimtab.enable=true, trimtab.sla=p99:300ms, trimtab.min-cpus=0.33]}
        ",
    );
    let (sidecar, web) = (stack.sidecar(), stack.container("web"));
    web.await_quota("a lightly used container reaches its floor", |quota| quota == 0.33);

    let status = || serde_json::from_str(&sidecar.exec(&["/trimtab", "status", "--format", "json"]).success()).unwrap();
    let status = eventually("status shows it", status, |status: &Value| status["services"][0]["quota_cpus"] == 0.33);
    assert_eq!((&status["project"], &status["policy"]), (&stack.project.as_str().into(), &"trim".into()));
    assert_eq!(status["services"][0]["objective"], "p99:300ms");
    let container = &status["services"][0]["containers"][0];
    assert_eq!((&container["id"], &container["sensor"]), (&web.id.as_str().into(), &"cgroup".into()));
    assert_eq!(
        ["original_cpus", "min_cpus", "max_cpus"].map(|key| container[key].as_f64()),
        [0.5, 0.33, 0.5].map(Some)
    );

    let table = sidecar.exec(&["/trimtab", "status"]).success();
    assert!(table.lines().any(|line| line.contains("web") && line.contains("0.33")), "{table}");

    sidecar.exec(&["/trimtab", "healthcheck"]).success();
    // In a container of their own, these find no sidecar on loopback.
    for command in ["healthcheck", "status"] {
        stack.compose(&["run", "--rm", "-T", "trimtab", command]).assert_fails(1, &["4319", "--http"]);
    }
}
