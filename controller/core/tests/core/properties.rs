//! What must hold on any graph.

use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use trimtab_core::budget::{Dag, Model};
use trimtab_core::settings::{Call, Service};
use trimtab_core::{HumanDuration, Objective, PolicyKind, Settings, Statistic, declared};

/// Times are kept in nanoseconds, and multipliers magnify their rounding.
const ROUNDING: f64 = 1e-4;

#[derive(Clone, Debug)]
struct Node {
    local_micros: u64,
    /// Its own objective, in milliseconds.
    limit: Option<u64>,
    /// For each edge that leads here: which earlier node calls, how often, and in which group.
    callers: Vec<(prop::sample::Index, f64, Option<u16>)>,
}

fn nodes(least_multiplier: f64, most_callers: usize) -> impl Strategy<Value = Vec<Node>> {
    let multiplier = prop_oneof![Just(1.0), least_multiplier..3.0];
    let callers = vec((any::<prop::sample::Index>(), multiplier, prop::option::of(1..3_u16)), 1..=most_callers);
    let node = (100..20_000_u64, prop::option::weighted(0.3, 50..2_000_u64), callers);
    vec(node.prop_map(|(local_micros, limit, callers)| Node { local_micros, limit, callers }), 1..10)
}

fn declare(nodes: &[Node], raise_parallel: bool) -> (Settings, Model) {
    let mut services: Vec<Service> = Vec::new();
    for (at, node) in nodes.iter().enumerate() {
        for &(caller, multiplier, group) in node.callers.iter().filter(|_| at > 0) {
            let call = Call { to: format!("f{at}"), multiplier: Some(multiplier), group, ..Call::default() };
            services[caller.index(at)].calls.get_or_insert_default().push(call);
        }
        let limit = node.limit.or((at == 0).then_some(500)).map(Duration::from_millis);
        services.push(Service {
            sla: limit.map(|limit| Objective { statistic: Statistic::Mean, limit }),
            nominal_local: Some(HumanDuration(Duration::from_micros(node.local_micros))),
            ..Service::default()
        });
    }
    let services = services.into_iter().enumerate().map(|(at, service)| (format!("f{at}"), service)).collect();
    let settings = Settings { services, raise_parallel, ..Settings::default() };
    let model = declared::model_alone(&settings).unwrap();
    (settings, model)
}

/// Each operation's response time as a part of its set point, when every local time is exactly on its own.
fn spent(policy: PolicyKind, settings: &Settings, model: &Model) -> Vec<f64> {
    let budgets = model.budgets(policy, settings).operations;
    assert_eq!(budgets.len(), model.graph.operations.len());
    for (id, objective) in &model.objectives {
        assert!(budgets[id].set_point <= objective.limit.mul_f64(settings.alpha) + Duration::from_nanos(1));
    }
    let local: Vec<f64> = budgets.values().map(|budget| budget.local_set_point.as_secs_f64()).collect();
    let response = Dag::synchronous(&model.graph).response_times(&local);
    budgets.values().zip(response).map(|(budget, time)| (time + 1e-12) / budget.set_point.as_secs_f64()).collect()
}

fn assert_set_points_hold(policy: PolicyKind, nodes: &[Node], raise_parallel: bool) {
    let (settings, model) = declare(nodes, raise_parallel);
    for (operation, spent) in model.graph.operations.iter().zip(spent(policy, &settings, &model)) {
        assert!(!model.objectives.contains_key(&operation.id) || spent <= 1.0 + ROUNDING, "{}: {spent}", operation.id);
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1_000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn under_neptune_plus_local_set_points_imply_the_set_points(nodes in nodes(1.0, 3), raise in any::<bool>()) {
        assert_set_points_hold(PolicyKind::NeptunePlus, &nodes, raise);
    }

    #[test]
    fn under_trim_they_do_so_for_any_multiplier(nodes in nodes(0.05, 3), raise in any::<bool>()) {
        assert_set_points_hold(PolicyKind::Trim, &nodes, raise);
    }

    #[test]
    fn under_trim_a_tree_leaves_no_budget_unspent(mut nodes in nodes(0.05, 1), raise in any::<bool>()) {
        nodes[1..].iter_mut().for_each(|node| node.limit = None);
        let (settings, model) = declare(&nodes, raise);
        let spent = spent(PolicyKind::Trim, &settings, &model)[0];
        prop_assert!((spent - 1.0).abs() <= ROUNDING, "{spent}");
    }
}
