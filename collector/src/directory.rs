//! The stack's containers, by the addresses at which they are called.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use foldhash::HashMap;
use trimtab_graph::{Instance, Name};

use crate::address;
use crate::span::{Endpoint, Resource};

/// Docker's short id, which is also its default host name.
const SHORT_ID: usize = 12;

/// What the [`Directory`] is told of one container.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Listing {
    pub id: Name,
    pub service: Name,
    /// The user named the service, so an external of that name is this container, whatever its address.
    pub is_labelled: bool,
    pub host_name: Option<Name>,
    /// Its host names and IP addresses, by network.
    pub addresses: BTreeMap<Name, BTreeSet<Name>>,
    /// It has stopped, but traces of calls to it may still settle. A running container at its address comes first.
    pub has_stopped: bool,
}

/// Lets calls to a container that sends no spans count as visits to it.
#[derive(Default)]
pub struct Directory {
    containers: Vec<Container>,
    /// Each container that answers to an address, with the network on which it does.
    by_address: HashMap<Name, Vec<(usize, Name)>>,
    /// By short id and by host name. `None` where containers of several services share one.
    by_instance: HashMap<Name, Option<usize>>,
    services: HashMap<Name, Service>,
    no_instance: Arc<Instance>,
}

struct Container {
    service: Name,
    instance: Arc<Instance>,
    networks: BTreeSet<Name>,
    has_stopped: bool,
}

#[derive(Default)]
struct Service {
    is_labelled: bool,
    networks: BTreeSet<Name>,
}

/// Who served a call.
pub(crate) struct Server<'a> {
    pub service: &'a Name,
    /// Names the container, if only one can have been meant.
    pub instance: &'a Arc<Instance>,
}

impl Directory {
    pub fn new<'a>(listings: impl IntoIterator<Item = &'a Listing>) -> Self {
        let mut directory = Self::default();
        listings.into_iter().for_each(|listing| directory.add(listing));
        directory
    }

    fn add(&mut self, listing: &Listing) {
        let Listing { id, service, is_labelled, host_name, addresses, has_stopped } = listing;
        let (at, networks) = (self.containers.len(), addresses.keys().cloned().collect::<BTreeSet<_>>());
        for (network, addresses) in addresses {
            for address in addresses.iter().filter_map(|each| address::canonical(each)) {
                self.by_address.entry(address).or_default().push((at, network.clone()));
            }
        }
        let of_service = self.services.entry(service.clone()).or_default();
        of_service.is_labelled |= is_labelled;
        of_service.networks.extend(networks.iter().cloned());

        let instance = Arc::new(Instance { container_id: Some(id.clone()), host_name: None });
        self.containers.push(Container { service: service.clone(), instance, networks, has_stopped: *has_stopped });
        for key in id.get(..SHORT_ID).map(Name::from).into_iter().chain(host_name.clone()) {
            let known = self.by_instance.entry(key).or_insert(Some(at));
            *known = known.filter(|&other| self.containers[other].service == *service);
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.containers.is_empty()
    }

    pub(crate) fn has_service(&self, service: &str) -> bool {
        self.services.contains_key(service)
    }

    /// The service under which the container that sent a span is listed, if the span names a container.
    pub(crate) fn service_of(&self, sender: &Resource) -> Option<&Name> {
        self.container_of(sender).map(|container| &container.service)
    }

    fn container_of(&self, sender: &Resource) -> Option<&Container> {
        let Instance { container_id, host_name } = &*sender.instance;
        let keys = [container_id.as_ref().and_then(|id| id.get(..SHORT_ID)), host_name.as_deref()];
        keys.into_iter().flatten().find_map(|key| *self.by_instance.get(key)?).map(|at| &self.containers[at])
    }

    /// Goes by the IP address, which tells replicas apart, and then by the host name.
    pub(crate) fn at_endpoint(&self, endpoint: &Endpoint, caller: &Resource) -> Option<Server<'_>> {
        [&endpoint.ip, &endpoint.host].into_iter().flatten().find_map(|address| self.at_address(address, caller))
    }

    pub(crate) fn labelled(&self, name: &str) -> Option<Server<'_>> {
        let (service, _) = self.services.get_key_value(name).filter(|(_, service)| service.is_labelled)?;
        Some(Server { service, instance: &self.no_instance })
    }

    /// `None` also if containers of several services answer to it.
    fn at_address(&self, address: &str, caller: &Resource) -> Option<Server<'_>> {
        let answering = self.by_address.get(address)?;
        let networks = self.networks_of(caller);
        let reachable = answering.iter().filter(|(_, network)| networks.is_none_or(|known| known.contains(network)));
        let reachable = reachable.map(|&(at, _)| &self.containers[at]);
        let have_all_stopped = reachable.clone().all(|container| container.has_stopped);
        let mut candidates = reachable.filter(|container| container.has_stopped == have_all_stopped);

        let first = candidates.next()?;
        let mut instance = &first.instance;
        for other in candidates.filter(|&other| !std::ptr::eq(other, first)) {
            if other.service != first.service {
                return None;
            }
            instance = &self.no_instance;
        }
        Some(Server { service: &first.service, instance })
    }

    /// `None` if it may be on any: it is not listed, or uses the network of the host or of another container.
    fn networks_of(&self, caller: &Resource) -> Option<&BTreeSet<Name>> {
        let of_service = || Some(&self.services.get(&caller.service)?.networks);
        self.container_of(caller).map(|it| &it.networks).or_else(of_service).filter(|networks| !networks.is_empty())
    }
}
