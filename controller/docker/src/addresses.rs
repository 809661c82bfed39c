//! The names that the engine's DNS gives a container, and its IP addresses.

use std::collections::HashMap;

use bollard::models::EndpointSettings;
use trimtab_backend::{Addresses, Workload};

use crate::labels;

/// These have the names of networks, but give a container no address of its own.
const NOT_NETWORKS: [&str; 2] = ["host", "none"];

pub(crate) fn of<C>(workload: &Workload<C>, networks: HashMap<String, EndpointSettings>) -> Addresses {
    let service_names =
        || workload.compose_service.as_deref().into_iter().chain(labels::swarm_service(&workload.labels));
    let mut names: Vec<String> = service_names().map(String::from).collect();
    if labels::swarm_service(&workload.labels).is_some() {
        names.extend(service_names().map(|service| format!("tasks.{service}")));
    }
    names.extend([&workload.name].into_iter().chain(&workload.host_name).map(ToString::to_string));

    let mut addresses = Addresses::default();
    for (network, endpoint) in networks.into_iter().filter(|(network, _)| !NOT_NETWORKS.contains(&network.as_str())) {
        let aliases = [endpoint.aliases, endpoint.dns_names].into_iter().flatten().flatten();
        for name in aliases.chain(names.iter().cloned()) {
            addresses.add(&network, [format!("{name}.{network}"), name]);
        }
        addresses.add(&network, [endpoint.ip_address, endpoint.global_ipv6_address].into_iter().flatten());
    }
    addresses
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn addresses(labels: Value, networks: Value) -> Addresses {
        let labels = serde_json::from_value(labels).unwrap();
        let workload = Workload::<()> {
            name: "shop-db-1".into(),
            host_name: Some("box".into()),
            compose_service: labels::compose_service(&labels),
            labels,
            ..Workload::default()
        };
        of(&workload, serde_json::from_value(networks).unwrap())
    }

    #[test]
    fn names_hold_on_every_network_and_aliases_on_their_own() {
        let back =
            json!({"Aliases": ["pg"], "DNSNames": ["0123"], "IPAddress": "10.0.0.2", "GlobalIPv6Address": "fd00::2"});
        let db =
            addresses(json!({"com.docker.compose.service": "db"}), json!({"back": back, "admin": {"IPAddress": ""}}));
        for address in ["shop-db-1", "db", "box", "pg", "pg.back", "0123", "10.0.0.2", "fd00::2"] {
            assert!(db.by_network["back"].contains(address), "{address}");
        }
        let on_admin: Vec<&str> = db.by_network["admin"].iter().map(|address| &**address).collect();
        assert_eq!(on_admin, ["box", "box.admin", "db", "db.admin", "shop-db-1", "shop-db-1.admin"]);
    }

    #[test]
    fn a_task_answers_to_the_names_of_its_service() {
        let labels = json!({"com.docker.stack.namespace": "shop", "com.docker.swarm.service.name": "shop_db"});
        let db = addresses(labels, json!({"back": {}}));
        for address in ["db", "shop_db", "tasks.db", "tasks.shop_db"] {
            assert!(db.by_network["back"].contains(address), "{address}");
        }
    }

    #[test]
    fn the_hosts_network_gives_no_address() {
        assert_eq!(addresses(json!({}), json!({"host": {}})), Addresses::default());
    }
}
