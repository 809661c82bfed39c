//! The engine's events, in the back end's terms.

use std::collections::HashMap;

use bollard::models::{EventMessage, EventMessageTypeEnum};
use trimtab_backend::{Change, ChangeKind, Project};

use crate::labels;

const OF_CONTAINERS: [&str; 10] =
    ["create", "start", "kill", "die", "destroy", "pause", "unpause", "update", "rename", "health_status"];
const OF_NETWORKS: [&str; 2] = ["connect", "disconnect"];

/// It does not name the project: a network's events carry no labels, so the engine would drop them.
pub(crate) fn filters() -> HashMap<String, Vec<String>> {
    let actions = OF_CONTAINERS.into_iter().chain(OF_NETWORKS).map(String::from).collect();
    HashMap::from([("type".into(), vec!["container".into(), "network".into()]), ("event".into(), actions)])
}

/// Nothing for another project's container.
pub(crate) fn change(event: EventMessage, project: &Project) -> Option<Change> {
    let actor = event.actor?;
    let attributes = actor.attributes?;
    if event.typ == Some(EventMessageTypeEnum::NETWORK) {
        return Some(Change { id: attributes.get("container")?.as_str().into(), kind: ChangeKind::Network });
    }
    if !labels::are_of_project(&attributes, project) {
        return None;
    }
    let kind = match event.action?.as_str() {
        "start" => ChangeKind::Started,
        "kill" => ChangeKind::Signalled(signal_number(attributes.get("signal")?)?),
        "die" => ChangeKind::Exited,
        _ => ChangeKind::Other,
    };
    Some(Change { id: actor.id?.into(), kind })
}

/// Reads `3`, `QUIT` or `SIGQUIT`. It knows the names that images stop by, with Linux's numbers.
pub(crate) fn signal_number(text: &str) -> Option<u8> {
    const RTMIN: u8 = 34;
    let text = text.to_ascii_uppercase();
    match text.strip_prefix("SIG").unwrap_or(&text) {
        "HUP" => Some(1),
        "INT" => Some(2),
        "QUIT" => Some(3),
        "KILL" => Some(9),
        "USR1" => Some(10),
        "USR2" => Some(12),
        "TERM" => Some(15),
        "WINCH" => Some(28),
        "PWR" => Some(30),
        other => match other.strip_prefix("RTMIN+") {
            Some(offset) => RTMIN.checked_add(offset.parse().ok()?),
            None => other.parse().ok(),
        },
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn an_event_names_its_container_unless_that_is_another_projects() {
        let read = |kind: &str, action: &str, project: &str| {
            let attributes = json!({labels::COMPOSE_PROJECT: project, "signal": "15", "container": "member"});
            let event = json!({"Type": kind, "Action": action, "Actor": {"ID": "actor", "Attributes": attributes}});
            change(serde_json::from_value(event).unwrap(), &"shop".parse().unwrap()).map(|it| (it.id, it.kind))
        };
        assert_eq!(read("container", "kill", "shop"), Some(("actor".into(), ChangeKind::Signalled(15))));
        assert_eq!(read("container", "die", "shop"), Some(("actor".into(), ChangeKind::Exited)));
        assert_eq!(read("container", "die", "other"), None);
        assert_eq!(read("network", "connect", ""), Some(("member".into(), ChangeKind::Network)));
    }

    #[test]
    fn a_signal_is_read_by_name_or_number() {
        let read = ["3", "quit", "SIGWINCH", "SIGRTMIN+3", "RTMIN+250", ""].map(signal_number);
        assert_eq!(read, [Some(3), Some(3), Some(28), Some(37), None, None]);
    }
}
