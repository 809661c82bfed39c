//! The graph as a configuration file that loads again.

use serde_yaml::Value;
use trimtab_core::budget::Model;
use trimtab_core::settings::Service;
use trimtab_core::{Settings, declared};

const HEADER: &str = "# A configuration file for trimtab. Times are means per visit.\n";

/// Keeps what `settings` say besides the graph, and leaves out what is at its default.
pub fn render(model: &Model, settings: &Settings) -> Result<String, serde_yaml::Error> {
    let mut merged = settings.clone();
    for (name, graph) in declared::export(model) {
        let service = merged.services.entry(name).or_default();
        let mut operations = graph.operations;
        for (name, operation) in &mut operations {
            operation.rate = service.operations.get(name).and_then(|declared| declared.rate);
        }
        let Service { nominal_local, nominal_wait, calls, .. } = graph;
        let sla = graph.sla.or(service.sla);
        *service = Service { sla, nominal_local, nominal_wait, calls, operations, ..service.clone() };
    }

    let mut document = serde_yaml::to_value(merged)?;
    let defaults = serde_yaml::to_value(Settings::default())?;
    if let Value::Mapping(keys) = &mut document {
        keys.retain(|key, value| defaults.get(key) != Some(value));
    }
    let mut unguided: Vec<_> = model.entry_points_without_objective().iter().map(|id| &id.service).collect();
    unguided.dedup();
    let advice =
        unguided.iter().map(|name| format!("# Requests enter at {name:?}: give it an `sla`, such as 200ms.\n"));
    Ok(format!("{HEADER}{}{}", advice.collect::<String>(), serde_yaml::to_string(&document)?))
}
