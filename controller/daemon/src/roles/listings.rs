//! Containers as the collector's directory lists them: from a back end's states, or from the agents' reports.

use std::sync::Arc;

use trimtab_backend::{Addresses, ContainerState, UnmanagedReason};
use trimtab_cluster::{AgentState, wire};
use trimtab_collector::Listing;
use trimtab_core::Identity;
use trimtab_graph::Name;

/// The sidecar is left out: a call to it is an export of spans, and no part of a request.
fn of_state(state: &ContainerState) -> Option<Listing> {
    let (id, identity, Addresses { by_network }): (_, &Identity, _) = match state {
        ContainerState::Managed(it) => (&it.spec.id, &it.spec.identity, &it.addresses),
        ContainerState::Unmanaged(it) if it.reason != UnmanagedReason::Sidecar => (&it.id, &it.identity, &it.addresses),
        _ => return None,
    };
    Some(Listing {
        id: id.clone(),
        service: identity.service().clone(),
        is_labelled: identity.labelled.is_some(),
        host_name: identity.host_name.clone(),
        addresses: by_network.clone(),
        has_stopped: false,
    })
}

pub fn of_states(states: Vec<ContainerState>) -> Vec<Listing> {
    states.iter().filter_map(of_state).collect()
}

pub fn of_agents(agents: Vec<Arc<AgentState>>) -> Vec<Listing> {
    agents.iter().flat_map(|agent| &agent.report.listings).map(from_wire).collect()
}

pub fn for_report(states: &[ContainerState]) -> Vec<wire::Listing> {
    states.iter().filter_map(of_state).map(to_wire).collect()
}

fn to_wire(Listing { id, service, is_labelled, host_name, addresses, has_stopped: _ }: Listing) -> wire::Listing {
    let networks = addresses.iter().map(|(name, addresses)| wire::Network {
        name: name.to_string(),
        addresses: addresses.iter().map(Name::to_string).collect(),
    });
    wire::Listing {
        id: id.to_string(),
        service: service.to_string(),
        is_labelled,
        host_name: host_name.as_deref().map(String::from),
        networks: networks.collect(),
    }
}

fn from_wire(listing: &wire::Listing) -> Listing {
    let name = |text: &String| Name::from(text.as_str());
    let addresses = listing.networks.iter().map(|it| (name(&it.name), it.addresses.iter().map(name).collect()));
    Listing {
        id: name(&listing.id),
        service: name(&listing.service),
        is_labelled: listing.is_labelled,
        host_name: listing.host_name.as_ref().map(name),
        addresses: addresses.collect(),
        has_stopped: false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_listing_reaches_the_coordinator_whole() {
        let addresses = [("back".into(), ["db".into(), "10.0.0.2".into()].into()), ("admin".into(), [].into())].into();
        let (id, service, host_name) = ("id".into(), "db".into(), Some("box".into()));
        let listing = Listing { id, service, is_labelled: true, host_name, addresses, has_stopped: false };
        assert_eq!(from_wire(&to_wire(listing.clone())), listing);
    }
}
