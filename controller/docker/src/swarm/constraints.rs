//! Placement constraints: the user's, which a plan keeps, and those that carry a plan out.

use bollard::models::{Node, Platform, ServiceSpec};

use super::snapshot::{label, name};

/// A service's label that lists the nodes whose [`exclusion`] is trimtab's, and not the user's.
pub const EXCLUDED_NODES: &str = "trimtab.excluded-nodes";

/// Constraints can only be joined by "and", so a set of nodes is written as all that are not in it.
pub fn exclusion(node: &str) -> String {
    format!("node.hostname != {node}")
}

/// One copy of each exclusion is trimtab's. The user may have the same one.
fn of_user(spec: &ServiceSpec) -> Vec<String> {
    let placement = spec.task_template.as_ref().and_then(|template| template.placement.as_ref());
    let mut constraints = placement.and_then(|placement| placement.constraints.clone()).unwrap_or_default();
    for node in label(spec, EXCLUDED_NODES).unwrap_or_default().split(',') {
        if let Some(at) = constraints.iter().rposition(|constraint| *constraint == exclusion(node)) {
            constraints.remove(at);
        }
    }
    constraints
}

/// Replaces trimtab's own exclusions.
pub(super) fn exclude(spec: &mut ServiceSpec, nodes: &[&str]) {
    let constraints = of_user(spec).into_iter().chain(nodes.iter().map(|node| exclusion(node))).collect();
    spec.task_template.get_or_insert_default().placement.get_or_insert_default().constraints = Some(constraints);
    spec.labels.get_or_insert_default().insert(EXCLUDED_NODES.into(), nodes.join(","));
}

/// Whether the user's constraints and the image's platforms let a task run on `node`. Nothing if that is not known.
pub(super) fn allow(spec: &ServiceSpec, node: &Node) -> Option<bool> {
    let platforms = spec.task_template.as_ref().and_then(|template| template.placement.as_ref()?.platforms.as_ref());
    let own = node.description.as_ref()?.platform.as_ref()?;
    let has_image = platforms.is_none_or(|all| all.is_empty() || all.iter().any(|image| runs_on(image, own)));
    of_user(spec).iter().try_fold(has_image, |so_far, constraint| Some(holds(constraint, node)? && so_far))
}

fn runs_on(image: &Platform, node: &Platform) -> bool {
    let usual =
        |name: &Option<String>| name.clone().unwrap_or_default().replace("x86_64", "amd64").replace("aarch64", "arm64");
    let fits = |wanted, had| usual(wanted).is_empty() || usual(wanted) == usual(had);
    fits(&image.architecture, &node.architecture) && fits(&image.os, &node.os)
}

fn holds(constraint: &str, node: &Node) -> Option<bool> {
    let split = |operator| Some((constraint.split_once(operator)?, operator == "=="));
    let ((key, wanted), is_equal) = split("==").or_else(|| split("!="))?;
    let (key, spec, description) = (key.trim(), node.spec.as_ref()?, node.description.as_ref()?);
    let value = match key.to_ascii_lowercase().as_str() {
        "node.id" => node.id.clone(),
        "node.hostname" => Some(name(node).into()),
        "node.role" => spec.role.map(|role| role.to_string()),
        "node.platform.os" => description.platform.as_ref()?.os.clone(),
        "node.platform.arch" => description.platform.as_ref()?.architecture.clone(),
        lower => {
            let of_engine = description.engine.as_ref().and_then(|engine| engine.labels.as_ref());
            let kinds = [("node.labels.", spec.labels.as_ref()), ("engine.labels.", of_engine)];
            let (prefix, labels) = kinds.into_iter().find(|(prefix, _)| lower.starts_with(prefix))?;
            labels.and_then(|labels| labels.get(&key[prefix.len()..]).cloned())
        }
    };
    Some(value.unwrap_or_default().eq_ignore_ascii_case(wanted.trim()) == is_equal)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, from_value, json};

    use super::*;

    fn spec(placement: Value) -> ServiceSpec {
        from_value(json!({"TaskTemplate": {"Placement": placement}})).unwrap()
    }

    #[test]
    fn constraints_are_read_as_swarm_reads_them() {
        let platform = json!({"Architecture": "aarch64", "OS": "linux"});
        let description = json!({"Hostname": "pi", "Platform": platform, "Engine": {"Labels": {"disk": "ssd"}}});
        let node = json!({"ID": "x", "Spec": {"Role": "worker", "Labels": {"Zone": "A"}}, "Description": description});
        let node: Node = from_value(node).unwrap();
        for (constraint, verdict) in [
            ("node.role==manager", Some(false)),
            ("Node.Hostname == PI", Some(true)),
            ("node.labels.Zone == a", Some(true)),
            ("node.labels.zone == a", Some(false)),
            ("node.labels.gpu != yes", Some(true)),
            ("engine.labels.disk != ssd", Some(false)),
            ("node.ip == 10.0.0.0/8", None),
        ] {
            assert_eq!(allow(&spec(json!({"Constraints": [constraint]})), &node), verdict, "{constraint}");
        }
        let built_for = |name| allow(&spec(json!({"Platforms": [{"Architecture": name, "OS": "linux"}]})), &node);
        assert_eq!([built_for("arm64"), built_for("amd64")], [Some(true), Some(false)]);
    }

    #[test]
    fn the_users_own_exclusion_outlasts_every_plan() {
        let mut spec = spec(json!({"Constraints": ["node.hostname != a"]}));
        for nodes in [&["a", "b"][..], &["c"], &[]] {
            exclude(&mut spec, nodes);
            assert_eq!(of_user(&spec), ["node.hostname != a"]);
        }
    }
}
