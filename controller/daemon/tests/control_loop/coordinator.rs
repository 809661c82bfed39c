//! The coordinator's role, whose workers carry reports in and budgets out.

use std::sync::Arc;

use trimtab_cluster::{AgentRegistry, wire};
use trimtab_core::{Learnt, Settings};
use trimtab_daemon::SharedState;
use trimtab_daemon::control::ControlLoop;
use trimtab_daemon::roles::Coordinator;

use crate::harness::{TICK, Traces, moment, tick_until};

#[test]
fn an_agent_that_reports_is_shown_and_gets_a_budget() {
    let (state, registry) = (Arc::new(SharedState::default()), Arc::new(AgentRegistry::new("shop".into())));
    let role = Coordinator::new("shop".into(), registry.clone(), Arc::new(Traces::default())).unwrap();
    let control = ControlLoop::new(role, state.clone(), Settings::default(), Learnt::default());
    let container = wire::Container {
        id: "web-1".into(),
        presumed_service: "web".into(),
        reading: Some(wire::Reading { demand: 0.2, ..Default::default() }),
        state: wire::State { quota_cpus: 0.3, need_cpus: Some(5.0), max_cpus: 4.0, ..Default::default() },
        ..Default::default()
    };
    let node = wire::Node { id: "n1".into(), cores: 8.0, stack: "shop".into(), ..Default::default() };
    let report = wire::Report { node, containers: vec![container], ..Default::default() };

    let seen = state.clone();
    tick_until(control, move |tick| {
        let answer = registry.receive(moment(TICK * tick), report.clone()).unwrap();
        !answer.budgets.is_empty() && seen.services.read().containers().next().is_some()
    });
    let report = state.services.read();
    let shown: Vec<_> = report.containers().map(|(service, each)| (&*service.name, each.quota_cpus.0)).collect();
    assert_eq!(shown, [("web", 0.3)]);
    assert_eq!(report.services[0].containers[0].need_cpus.map(|need| need.0), Some(5.0));
}
