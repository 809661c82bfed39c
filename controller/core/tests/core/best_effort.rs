//! Batch containers beside a service whose quota the test sets.

use std::time::Duration;

use trimtab_core::{ContainerSpec, Controller, Cores, Moment, PolicyKind, Settings};

use crate::container;

/// The quotas of two batch containers with ceilings of 8 and 1 cores, on a host of 8, in each second.
fn quotas(service: &[f64]) -> Vec<[f64; 2]> {
    let mut controller = Controller::new(PolicyKind::Trim, Settings::default());
    let batch =
        |name, limit| ContainerSpec { best_effort: true, limit: Cores(limit), opening: None, ..container(name) };
    let step = |(&quota, second): (&f64, u64)| {
        let now = Moment { elapsed: Duration::from_secs(second), ..Moment::default() };
        let service = ContainerSpec { opening: Some(Cores(quota)), ..container("service") };
        controller.set_containers(now, vec![batch("large", 8.0), service, batch("small", 1.0)]);
        let plan = controller.plan(now, |_| Default::default());
        ["large", "small"].map(|id| plan.iter().find(|planned| &*planned.id == id).unwrap().quota.0)
    };
    service.iter().zip(0..).map(step).collect()
}

#[test]
fn they_share_what_is_left_and_give_it_back_at_once() {
    assert_eq!(quotas(&[2.0, 7.0, 8.0]), [[4.97, 1.0], [0.47, 0.47], [0.05, 0.05]]);
}

#[test]
fn they_rise_only_when_a_write_is_worth_it() {
    assert_eq!(quotas(&[4.0, 3.9, 3.9, 3.9, 4.02]), [[2.97, 1.0]; 5]);
    assert_eq!(quotas(&[4.0, 2.0, 2.0, 2.0])[2..], [[2.97, 1.0], [4.97, 1.0]]);
}
