//! Turns a graph into the declarations that would give it back.

use std::collections::BTreeMap;

use trimtab_graph::{Callee, Edge};

use crate::HumanDuration;
use crate::budget::{Dag, Link, Model};
use crate::settings::{Call, Operation, Service};

/// The `services` of a configuration file. An edge that closes a cycle is left out, since it could not be loaded.
pub fn export(model: &Model) -> BTreeMap<String, Service> {
    let dag = Dag::whole(&model.graph);
    let mut services: BTreeMap<String, Service> = BTreeMap::new();
    for (operation, links) in model.graph.operations.iter().zip(&dag.links) {
        let shares_group = |edge: &Edge| links.iter().filter(|link| link.edge.group == edge.group).count() > 1;
        let call = |Link { edge, .. }: &Link| call(edge, shares_group(edge));
        let declared = Operation {
            job: operation.is_job.then_some(true),
            sla: model.objectives.get(&operation.id).copied(),
            nominal_local: Some(HumanDuration(operation.local)),
            nominal_wait: Some(HumanDuration(operation.wait)).filter(|wait| wait.0.as_micros() > 0),
            rate: None,
            calls: (!links.is_empty()).then(|| links.iter().map(call).collect()),
        };
        let service = services.entry(operation.id.service.to_string()).or_default();
        if operation.id.is_any() {
            Operation {
                job: _,
                sla: service.sla,
                nominal_local: service.nominal_local,
                nominal_wait: service.nominal_wait,
                rate: service.rate,
                calls: service.calls,
            } = declared;
        } else {
            service.operations.insert(operation.id.name.to_string(), declared);
        }
    }
    services.values_mut().for_each(lift_shared_objective);
    services
}

/// An objective that all operations but jobs share is the service's, and so also holds for those not seen yet.
fn lift_shared_objective(service: &mut Service) {
    let is_request = |each: &Operation| each.job != Some(true);
    let objectives = || service.operations.values().filter(|each| is_request(each)).map(|each| each.sla);
    let shared = objectives().next().flatten();
    let own_agrees = !service.declares_any_operation() || service.sla == shared;
    if shared.is_some() && own_agrees && objectives().all(|each| each == shared) {
        service.sla = shared;
        service.operations.values_mut().filter(|each| is_request(each)).for_each(|each| each.sla = None);
    }
}

fn call(edge: &Edge, shares_group: bool) -> Call {
    let rounded = |value: f64| (value * 1e6).round().max(1.0) / 1e6;
    let (multiplier, depth) = (rounded(edge.multiplier), rounded(edge.depth));
    let (to, operation, external) = match &edge.to {
        Callee::Operation(id) => (&id.service, (!id.is_any()).then(|| id.name.to_string()), None),
        Callee::External(name) => (name, None, Some(HumanDuration(edge.call_time))),
    };
    Call {
        to: to.to_string(),
        operation,
        multiplier: (multiplier != 1.0).then_some(multiplier),
        depth: (depth < multiplier).then_some(depth),
        group: u16::try_from(edge.group).ok().filter(|_| shares_group),
        asynchronous: edge.asynchronous,
        external,
    }
}
