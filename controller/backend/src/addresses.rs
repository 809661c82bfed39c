//! How other containers reach a container.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use trimtab_graph::Name;

/// The host names and IP addresses of a container, on each network that it is on.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Addresses {
    /// By the network's name, with each address in its [`canonical`](Self::canonical) form. Empty for a container
    /// that has no network stack of its own, as with `network_mode: host`.
    pub by_network: BTreeMap<Name, BTreeSet<Name>>,
}

impl Addresses {
    /// Puts the container on `network`, where it answers to `addresses`. Empty ones are passed over.
    pub fn add(&mut self, network: &str, addresses: impl IntoIterator<Item = impl AsRef<str>>) {
        let addresses = addresses.into_iter().map(|address| Self::canonical(address.as_ref()));
        self.by_network.entry(network.into()).or_default().extend(addresses.filter(|address| !address.is_empty()));
    }

    /// One spelling for each address: DNS ignores case and a final dot, and IPv6 has many.
    pub fn canonical(address: &str) -> Name {
        match address.trim_start_matches('[').trim_end_matches(']').parse::<IpAddr>() {
            Ok(ip) => ip.to_canonical().to_string().into(),
            Err(_) => address.trim_end_matches('.').to_ascii_lowercase().into(),
        }
    }

    /// Whether `caller` reaches this container at `address`. A caller whose networks are not known may be on any.
    pub fn is_reached_at(&self, address: &str, caller: &Self) -> bool {
        let address = Self::canonical(address);
        let is_shared = |network| caller.by_network.is_empty() || caller.by_network.contains_key(network);
        self.by_network.iter().any(|(network, addresses)| is_shared(network) && addresses.contains(&address))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn on(network: &str, names: &[&str]) -> Addresses {
        let mut addresses = Addresses::default();
        addresses.add(network, names);
        addresses
    }

    #[test]
    fn an_address_holds_only_on_a_shared_network() {
        let mut db = on("back", &["db"]);
        db.add("admin", ["store"]);
        assert!(db.is_reached_at("db", &on("back", &[])));
        assert!(!db.is_reached_at("store", &on("back", &[])));
        assert!(!db.is_reached_at("db", &on("front", &[])));
        assert!(db.is_reached_at("store", &Addresses::default()));
    }

    #[test]
    fn the_spelling_of_an_address_does_not_matter() {
        let db = on("back", &["Db", "fd00::2", "10.0.0.2", ""]);
        for address in ["dB.", "[FD00:0::2]", "::ffff:10.0.0.2"] {
            assert!(db.is_reached_at(address, &db), "{address}");
        }
        assert!(!db.is_reached_at("", &db));
    }
}
