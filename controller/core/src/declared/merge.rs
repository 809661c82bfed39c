//! Lays the declared graph over the discovered one.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use trimtab_graph::{Callee, Edge, Graph, Name, Operation, OperationId, Warning};

use crate::budget::Model;
use crate::settings::{self, Call};
use crate::units::Millis;
use crate::{Objective, Settings};

/// Fewer visits than this are too few to contradict the user.
const MIN_VISITS: u64 = 20;
/// A request this long counts as a stream, so only a job can have such an objective.
const LONG_OBJECTIVE: Duration = Duration::from_secs(300);

/// What the settings say of one operation: its own entry, or else its service's.
pub(super) fn declaration(settings: &Settings, id: &OperationId) -> Option<settings::Operation> {
    let service = settings.services.get(&*id.service)?;
    Some(match service.operations.get(&*id.name) {
        Some(named) => settings::Operation { sla: named.sla.or(service.sla), ..named.clone() },
        None => service.any_operation(),
    })
}

/// What is declared wins, and each disagreement with the traces becomes a warning of the merged graph.
/// `labels` holds the objectives of services that the settings give none.
pub fn merge(discovered: &Graph, settings: &Settings, labels: &BTreeMap<Name, Objective>) -> Model {
    let operations = operations(discovered, settings);
    let mut seen_edges: BTreeMap<&OperationId, Vec<&Edge>> = BTreeMap::new();
    discovered.edges.iter().for_each(|edge| seen_edges.entry(&edge.from).or_default().push(edge));

    let (traces, spans, warnings) = (discovered.traces, discovered.spans, discovered.warnings.clone());
    let mut model = Model { graph: Graph { traces, spans, warnings, ..Graph::default() }, objectives: BTreeMap::new() };
    model.graph.warnings.extend(long_objectives(settings, labels));
    for (id, seen) in &operations {
        let declared = declaration(settings, id).unwrap_or_default();
        let is_job = declared.job.unwrap_or(seen.is_job);
        let of_requests = || declared.sla.or_else(|| labels.get(&id.service).copied());
        let its_own = || settings.services.get(&*id.service)?.operations.get(&*id.name)?.sla;
        if let Some(objective) = if is_job { its_own() } else { of_requests() } {
            model.objectives.insert(id.clone(), objective);
        }
        let local = declared.nominal_local.map_or(seen.local, |span| span.0);
        let wait = declared.nominal_wait.map_or(seen.wait, |span| span.0);
        model.graph.operations.push(Operation { local, wait, is_job, ..seen.clone() });

        let seen_edges = seen_edges.remove(id).unwrap_or_default();
        let mut disagreements = Vec::new();
        if far_apart(local, seen.local) {
            let (declared, seen) = (Millis(local), Millis(seen.local));
            disagreements.push(format!("is declared with a nominal local time of {declared}, but traces show {seen}"));
        }
        match &declared.calls {
            None => model.graph.edges.extend(seen_edges.into_iter().cloned()),
            Some(calls) => {
                let edges = merge_calls(id, calls, &seen_edges, &operations);
                disagreements.extend(compare_calls(&edges.declared, &seen_edges));
                disagreements.extend(
                    edges.undeclared.iter().map(|edge| {
                        format!("calls {}, which is not declared; the call is kept", callee_name(&edge.to))
                    }),
                );
                model.graph.edges.extend(edges.declared.into_iter().chain(edges.undeclared));
            }
        }
        if seen.visits >= MIN_VISITS {
            let warn = |text| Warning { code: "declared-differs", count: 1, message: format!("{id} {text}") };
            model.graph.warnings.extend(disagreements.into_iter().map(warn));
        }
    }
    model.graph.edges.sort_by(|one, other| (&one.from, &one.to).cmp(&(&other.from, &other.to)));
    model
}

/// `250m` is 250 minutes, and one letter from what was meant.
fn long_objectives(settings: &Settings, labels: &BTreeMap<Name, Objective>) -> Vec<Warning> {
    let declared = settings.services.iter().flat_map(|(name, service)| {
        let objectives = service.operations.values().map(|operation| operation.sla).chain([service.sla]);
        objectives.flatten().map(|objective| (name.as_str(), objective.limit))
    });
    let is_in_force = |name: &str| settings.services.get(name).is_none_or(|service| service.sla.is_none());
    let labelled = labels.iter().map(|(name, objective)| (&**name, objective.limit)).filter(|it| is_in_force(it.0));
    let long: BTreeSet<_> = declared.chain(labelled).filter(|(_, limit)| *limit >= LONG_OBJECTIVE).collect();
    let warn = |(name, limit): (&str, Duration)| {
        let minutes = limit.as_secs() / 60;
        let message = format!(
            "an objective of {name} is {minutes} minutes; m is minutes, and for milliseconds write {minutes}ms"
        );
        Warning { code: "long-objective", count: 1, message }
    };
    long.into_iter().map(warn).collect()
}

/// The discovered operations, and the declared ones that no trace has shown yet.
fn operations(discovered: &Graph, settings: &Settings) -> BTreeMap<OperationId, Operation> {
    let mut operations: BTreeMap<_, _> =
        discovered.operations.iter().map(|each| (each.id.clone(), each.clone())).collect();
    let is_called = |name: &str| {
        let services = settings.services.values();
        let calls = services.flat_map(|each| each.operations.values().map(|named| &named.calls).chain([&each.calls]));
        calls.flatten().flatten().any(|call| call.to == name && call.external.is_none())
    };
    for (name, service) in &settings.services {
        let is_unseen = operations_of(&operations, name).next().is_none();
        let needs_any = service.declares_any_operation() || (service.operations.is_empty() && is_called(name));
        let any = (is_unseen && needs_any).then_some(OperationId::ANY);
        for operation in service.operations.keys().map(String::as_str).chain(any) {
            let id = OperationId::new(name.as_str(), operation);
            operations.entry(id.clone()).or_insert(Operation::new(id));
        }
    }
    operations
}

fn operations_of<'a>(
    all: &'a BTreeMap<OperationId, Operation>,
    service: &'a str,
) -> impl Iterator<Item = &'a Operation> {
    all.range(OperationId::new(service, "")..)
        .map(|(_, each)| each)
        .take_while(move |each| &*each.id.service == service)
}

struct MergedCalls {
    declared: Vec<Edge>,
    /// Calls that only the traces show. They take real time, so they keep a budget.
    undeclared: Vec<Edge>,
}

fn merge_calls(
    from: &OperationId,
    calls: &[Call],
    seen: &[&Edge],
    all: &BTreeMap<OperationId, Operation>,
) -> MergedCalls {
    let mut last_group = calls.iter().filter_map(|call| call.group).max().map_or(0, u32::from);
    let mut declared = Vec::new();
    for call in calls {
        let multiplier = call.multiplier.unwrap_or(1.0);
        for (to, share) in callees(call, seen, all) {
            let group = call.group.map(u32::from).unwrap_or_else(|| {
                last_group += 1;
                last_group
            });
            declared.push(Edge {
                from: from.clone(),
                calls: seen.iter().filter(|edge| edge.to == to).map(|edge| edge.calls).sum(),
                to,
                multiplier: multiplier * share,
                depth: call.depth.unwrap_or(multiplier) * share,
                group,
                asynchronous: call.asynchronous,
                call_time: call.external.unwrap_or_default().0,
            });
        }
    }
    let undeclared = seen.iter().filter(|edge| declared.iter().all(|known| known.to != edge.to));
    let undeclared = undeclared.map(|&edge| Edge { group: last_group + edge.group, ..edge.clone() }).collect();
    MergedCalls { declared, undeclared }
}

/// Where a declared call goes. One that names only a service is spread over its operations as the traces spread it.
fn callees(call: &Call, seen: &[&Edge], all: &BTreeMap<OperationId, Operation>) -> Vec<(Callee, f64)> {
    if call.external.is_some() {
        return vec![(Callee::External(call.to.as_str().into()), 1.0)];
    }
    let named = OperationId::new(call.to.as_str(), call.operation.as_deref().unwrap_or(OperationId::ANY));
    if all.contains_key(&named) {
        return vec![(Callee::Operation(named), 1.0)];
    }
    let weigh = |weight: &dyn Fn(&Operation, &Callee) -> f64| -> Vec<(Callee, f64)> {
        let weighed = operations_of(all, &call.to).map(|operation| {
            let callee = Callee::Operation(operation.id.clone());
            let weight = weight(operation, &callee);
            (callee, weight)
        });
        weighed.filter(|(_, weight)| *weight > 0.0).collect()
    };
    let mut shares = weigh(&|_, callee| multiplier_to(seen.iter().copied(), callee));
    if shares.is_empty() {
        shares = weigh(&|operation, _| operation.visits.max(1) as f64);
    }
    let total: f64 = shares.iter().map(|(_, weight)| weight).sum();
    shares.iter_mut().for_each(|(_, weight)| *weight /= total);
    shares
}

fn multiplier_to<'a>(edges: impl Iterator<Item = &'a Edge>, callee: &Callee) -> f64 {
    edges.filter(|edge| &edge.to == callee).map(|edge| edge.multiplier).sum()
}

fn compare_calls(declared: &[Edge], seen: &[&Edge]) -> Vec<String> {
    let mut found = Vec::new();
    let seen_like = |edge: &Edge| seen.iter().find(|seen| seen.to == edge.to);
    for (at, edge) in declared.iter().enumerate() {
        if declared[..at].iter().any(|earlier| earlier.to == edge.to) {
            continue;
        }
        let callee = callee_name(&edge.to);
        let (said, shown) = (multiplier_to(declared.iter(), &edge.to), multiplier_to(seen.iter().copied(), &edge.to));
        if (said - shown).abs() > 0.2 * said.max(shown) {
            found.push(format!("is declared to call {callee} {said:.2} times a visit, but traces show {shown:.2}"));
        }
        let Some(twin) = seen_like(edge) else { continue };
        if seen.iter().all(|seen| seen.to != edge.to || seen.asynchronous != edge.asynchronous) {
            let said = if edge.asynchronous { "not to wait" } else { "to wait" };
            found.push(format!("is declared {said} for {callee}, but traces show the opposite"));
        }
        for other in declared[..at].iter().filter(|other| !other.asynchronous && !edge.asynchronous) {
            let is_parallel = other.group == edge.group;
            if seen_like(other).is_some_and(|other| (other.group == twin.group) != is_parallel) {
                let (other, said) = (callee_name(&other.to), if is_parallel { "in parallel" } else { "in turn" });
                found.push(format!("is declared to call {other} and {callee} {said}, but traces show the opposite"));
            }
        }
    }
    found
}

fn far_apart(one: Duration, other: Duration) -> bool {
    one.max(other) > one.min(other).saturating_mul(2).saturating_add(Duration::from_millis(1))
}

fn callee_name(callee: &Callee) -> String {
    match callee {
        Callee::Operation(id) => id.to_string(),
        Callee::External(name) => name.to_string(),
    }
}
