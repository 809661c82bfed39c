//! The shop and batch jobs on one node of a swarm, before and after trimtab is deployed.

use std::time::Duration;

use serde_json::{Map, Value, json};

use crate::end_to_end::{Faults, check_objective};
use crate::harness::{Shop, Swarm, Task, alone, eventually, shop_image};

const NODE: &str = "n2";
const SECONDS: u64 = 25;

#[test]
#[ignore = "takes two minutes; scripts/soak runs it"]
fn a_full_node_of_a_swarm_holds_the_objective_beside_batch_work() {
    let _turn = alone();
    let (swarm, mut faults) = (Swarm::up(), Faults::default());
    let cores = std::thread::available_parallelism().unwrap().get();
    let placement = json!({"constraints": [format!("node.hostname == {NODE}")]});
    let mut services: Map<String, Value> =
        Shop::SERVICES.iter().map(|&name| (name.into(), json!({"deploy": {"placement": placement}}))).collect();
    let job = json!({
        "image": shop_image(),
        "command": ["pricing"],
        "environment": {"SHOP_BACKGROUND_CPUS": "1"},
        "labels": {"trimtab.best-effort": "true"},
        "deploy": {"placement": placement, "replicas": 2 * cores, "endpoint_mode": "dnsrr"},
    });
    services.insert("job".into(), job);
    let crowd = swarm.file("crowd.yaml", &json!({"version": "3.8", "services": services}).to_string());
    swarm.deploy("shop", "examples/shop/stack.yaml", &[&crowd]);
    let jobs = swarm.await_tasks("shop_job", &vec![NODE; 2 * cores]);
    let weights = || jobs.iter().map(|job| job.cgroup().weight().unwrap()).collect::<Vec<_>>();
    let own_weights = weights();

    let drive = |seconds: u64| {
        let meters = jobs.iter().map(|job| (job.id.clone(), Task::cgroup(job))).collect();
        let record = swarm.record((NODE, 8080), &format!("60:{seconds}s"), meters);
        record.summary(Duration::ZERO..Duration::from_secs(seconds), Shop::OBJECTIVE)
    };
    let off = drive(SECONDS);
    swarm.deploy_trimtab();
    drive(SECONDS);
    let on = drive(SECONDS);
    check_objective("with trimtab", &on, &mut faults);
    let [p95_off, p95_on] = [&off, &on].map(|summary| summary.p95_ms.unwrap_or(f64::INFINITY));
    faults.measured(p95_on < p95_off, format!("the p95 is {p95_on:.0} ms, and {p95_off:.0} with no trimtab"));
    let [work_off, work_on] = [&off, &on].map(|summary| summary.total.usage_cpus);
    faults.measured(work_on > 0.8 * work_off, format!("the jobs get {work_on:.2} cores, and {work_off:.2} without"));
    let doctor = swarm.trimtab(&["doctor"]).stdout;
    faults.unless(doctor.contains("3 nodes") && !doctor.contains("nearly all cores"), doctor);
    assert!(weights() < own_weights);

    swarm.remove_trimtab();
    eventually("the jobs' weights are back", weights, |weights| *weights == own_weights);
    faults.assert_none();
}
