//! Refuses settings that cannot be meant.

use std::collections::BTreeMap;
use std::time::Duration;

use trimtab_graph::{Graph, OperationId};

use super::merge::{declaration, merge};
use crate::budget::{Dag, Model};
use crate::settings::{Baselines, Call, Operation, Service};
use crate::{Cores, Settings};

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct DeclaredError(String);

type Checked = Result<(), DeclaredError>;

fn require(holds: bool, fault: impl FnOnce() -> String) -> Checked {
    if holds { Ok(()) } else { Err(DeclaredError(fault())) }
}

/// The candidate that is fewest edits away from `name`.
pub fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    candidates.into_iter().min_by_key(|candidate| edits(name, candidate))
}

/// How many letters must be added, dropped, changed or swapped to make one name the other. Case does not count.
pub fn edits(one: &str, other: &str) -> usize {
    strsim::damerau_levenshtein(&one.to_lowercase(), &other.to_lowercase())
}

fn suggest<T>(name: &str, known: &BTreeMap<String, T>) -> String {
    nearest(name, known.keys().map(String::as_str)).map(|near| format!("; did you mean {near:?}?")).unwrap_or_default()
}

/// Checks ranges, callees and cycles.
pub fn check(settings: &Settings) -> Checked {
    let Settings { alpha, pi, .. } = settings;
    require(*alpha > 0.0 && *alpha <= 1.0, || format!("alpha is {alpha}; it must be above 0 and at most 1"))?;
    require(pi.period.0 >= Duration::from_millis(100), || "pi.period must be 100ms or more".into())?;
    require(pi.max_step.is_none_or(|step| step > 1.0), || "pi.max_step must be above 1".into())?;
    not_negative("pi", [("gain_p", Some(pi.gain_p)), ("gain_i", Some(pi.gain_i))])?;
    check_baselines(&settings.baselines)?;
    for (name, service) in &settings.services {
        check_service(settings, &format!("services.{name}"), service)?;
    }

    let model = merge(&Graph::default(), settings, &BTreeMap::new());
    match Dag::whole(&model.graph).cycle {
        None => Ok(()),
        Some(cycle) => {
            let path: Vec<String> = cycle.iter().map(ToString::to_string).collect();
            Err(DeclaredError(format!("the declared calls form a cycle: {}; remove one of them", path.join(" -> "))))
        }
    }
}

/// The declared graph with no traces to complete it, which must then say everything itself.
pub fn model_alone(settings: &Settings) -> Result<Model, DeclaredError> {
    check(settings)?;
    for (name, service) in &settings.services {
        require(service.sla.is_none() || service.declares_any_operation() || !service.operations.is_empty(), || {
            format!("{name} has no nominal_local; declare it, or measure it with `trimtab profile`")
        })?;
    }
    let model = merge(&Graph::default(), settings, &BTreeMap::new());
    require(!model.graph.operations.is_empty(), || {
        "no graph is declared; give each service a nominal_local and its calls".into()
    })?;
    for id in model.graph.operations.iter().map(|operation| &operation.id) {
        require(declaration(settings, id).is_some_and(|declared| declared.nominal_local.is_some()), || {
            format!("{id} has no nominal_local; declare it, or measure it with `trimtab profile`")
        })?;
    }
    match model.entry_points_without_objective().first() {
        None => Ok(model),
        Some(id) => {
            Err(DeclaredError(format!("{id} is an entry point with no objective; give it an sla, such as 200ms")))
        }
    }
}

fn not_negative<const N: usize>(place: &str, values: [(&str, Option<f64>); N]) -> Checked {
    values.into_iter().try_for_each(|(key, value)| {
        require(value.is_none_or(|value| value.is_finite() && value >= 0.0), || {
            format!("{place}.{key} must be 0 or more")
        })
    })
}

fn check_baselines(baselines: &Baselines) -> Checked {
    let Baselines { utilization, throttle_target, vpa_percentile, vpa_margin, vpa_interval } = *baselines;
    require(utilization > 0.0 && utilization <= 1.0, || "baselines.utilization must be above 0 and at most 1".into())?;
    require((0.0..=0.3).contains(&throttle_target), || "baselines.throttle_target must be from 0 to 0.3".into())?;
    require((50.0..=95.0).contains(&vpa_percentile), || "baselines.vpa_percentile must be from 50 to 95".into())?;
    require(vpa_interval.0 >= Duration::from_millis(100), || "baselines.vpa_interval must be 100ms or more".into())?;
    not_negative("baselines", [("vpa_margin", Some(vpa_margin))])
}

fn check_service(settings: &Settings, place: &str, service: &Service) -> Checked {
    not_negative(place, [("gain_p", service.gain_p), ("gain_i", service.gain_i)])?;
    for (key, bound) in [("min_cpus", service.min_cpus), ("max_cpus", service.max_cpus)] {
        let is_positive = |Cores(cores)| cores > 0.0 && f64::is_finite(cores);
        require(bound.is_none_or(is_positive), || format!("{place}.{key} must be above 0"))?;
    }
    if let (Some(floor), Some(ceiling)) = (service.min_cpus, service.max_cpus) {
        require(floor <= ceiling, || format!("{place}.min_cpus is above its max_cpus"))?;
    }
    require(!service.operations.contains_key(OperationId::ANY), || {
        format!("{place}.operations names \"*\"; put its keys directly under the service")
    })?;
    check_operation(settings, place, &service.any_operation())?;
    service
        .operations
        .iter()
        .try_for_each(|(name, operation)| check_operation(settings, &format!("{place}.operations.{name}"), operation))
}

fn check_operation(settings: &Settings, place: &str, operation: &Operation) -> Checked {
    not_negative(place, [("rate", operation.rate)])?;
    let mut calls = operation.calls.iter().flatten().enumerate();
    calls.try_for_each(|(at, call)| check_call(settings, &format!("{place}.calls[{at}]"), call))
}

fn check_call(settings: &Settings, place: &str, call: &Call) -> Checked {
    let multiplier = call.multiplier.unwrap_or(1.0);
    require(multiplier > 0.0 && multiplier.is_finite(), || format!("{place}.multiplier must be above 0"))?;
    require(call.depth.is_none_or(|depth| depth > 0.0 && depth <= multiplier), || {
        format!("{place}.depth must be above 0 and at most the multiplier")
    })?;
    if call.external.is_some() {
        return require(call.operation.is_none(), || format!("{place} is external, so it has no operation"));
    }
    let to = &call.to;
    let Some(callee) = settings.services.get(to) else {
        let suggestion = suggest(to, &settings.services);
        return Err(DeclaredError(format!("{place} calls {to:?}, which is not among the services{suggestion}")));
    };
    match call.operation.as_deref().filter(|&name| name != OperationId::ANY) {
        Some(name) => require(callee.operations.contains_key(name), || {
            format!(
                "{place} calls {name:?}, which is not among the operations of {to}{}",
                suggest(name, &callee.operations)
            )
        }),
        None => require(callee.declares_any_operation() || callee.operations.len() <= 1, || {
            let names: Vec<&str> = callee.operations.keys().map(String::as_str).collect();
            format!("{place} must name an operation of {to}: one of {}", names.join(", "))
        }),
    }
}
