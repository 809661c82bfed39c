//! A plan as a file for `docker stack deploy`.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::json;

use super::files::{OutputError, safe_name};
use super::planned::{Deployment, Planned};

const HEADING: &str = "# Written by `trimtab place`. Give it to `docker stack deploy` after your own file.\n";

/// How the orchestrator is told to keep a service off a node.
pub struct Exclusions {
    /// The label that lists the nodes which the plan, and not the user, has excluded.
    pub label: &'static str,
    pub constraint: fn(&str) -> String,
}

/// `unusable` are the nodes that are in no plan.
pub fn render(planned: &Planned, unusable: &[&str], exclusions: &Exclusions) -> Result<String, OutputError> {
    let names = planned.description.nodes.keys().map(String::as_str).chain(unusable.iter().copied());
    let all = names.map(safe_name).collect::<Result<BTreeSet<_>, OutputError>>()?;
    let mut services = BTreeMap::new();
    for Deployment { name, memory, nodes } in planned.deployments() {
        let others: Vec<_> = all.difference(&nodes).copied().collect();
        let deploy = json!({
            "replicas": nodes.len(),
            "labels": {exclusions.label: others.join(",")},
            "placement": {"constraints": others.into_iter().map(exclusions.constraint).collect::<Vec<_>>()},
            "resources": {"reservations": {"memory": format!("{}K", memory.0.div_ceil(1024))}},
        });
        services.insert(safe_name(&name)?.to_owned(), json!({"deploy": deploy}));
    }
    let file = serde_yaml::to_string(&json!({"version": "3.8", "services": services}))?;
    Ok(format!("{HEADING}{file}"))
}
