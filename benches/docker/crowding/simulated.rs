//! Checks the simulator's shared cores: the crowd's trials, real and simulated.

use serde_yaml::Value;
use trimtab_core::PolicyKind;
use trimtab_sim::{Function, Scenario};

use super::Trial;
use super::scene::{CROWD, JOBS};
use super::stage::Arm;
use crate::results::{Results, millis};

/// The scenario's warm-up, after which its jobs start.
const JOBS_FROM: usize = 60;

pub fn compare<'a>(results: &Results, trials: impl Iterator<Item = &'a Trial>) {
    let row = |(arm, real): &Trial| {
        let functions = simulate(*arm);
        let find = |name: &str| functions.iter().find(|function| function.name == name).unwrap();
        let p95 = |at: usize| {
            let simulated = find(CROWD.paths[at].services[0]).latency.as_ref().unwrap().tightest_limit();
            format!("{} / {:.0}", millis(real.p95_ms[at]), simulated.as_secs_f64() * 1e3)
        };
        let usage = |name: &str| {
            let seconds = &find(name).series[JOBS_FROM..];
            seconds.iter().map(|second| second.usage).sum::<f64>() / seconds.len() as f64
        };
        let jobs: f64 = JOBS.map(usage).iter().sum();
        vec![arm.to_string(), p95(0), p95(1), format!("{:.2} / {jobs:.2}", real.jobs_cores)]
    };
    let headings = ["Real / simulated", "First p95, ms", "Second p95, ms", "Jobs, cores"];
    results.table("crowding-simulated", &headings, trials.map(row));
}

fn simulate(arm: Arm) -> Vec<Function> {
    let mut scenario: Value = serde_yaml::from_str(include_str!("../../../examples/scenarios/crowd.yaml")).unwrap();
    if let Arm::Shares(shares) = arm {
        let groups = [&CROWD.paths[0].services[..], &CROWD.paths[1].services, &JOBS];
        for (names, shares) in groups.into_iter().zip(shares) {
            names.iter().for_each(|&name| scenario["cfs"]["services"][name]["cpu_shares"] = shares.into());
        }
    }
    let policy = if let Arm::Policy(name) = arm { name.parse().unwrap() } else { PolicyKind::Fixed };
    // Every policy holds best-effort work back, so an arm with no policy must not label it.
    JOBS.iter().for_each(|&job| scenario["cfs"]["services"][job]["managed"] = policy.is_native().into());
    serde_yaml::from_value::<Scenario>(scenario).unwrap().simulate(policy.into(), 1).unwrap().functions
}
