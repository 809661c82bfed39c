//! Network delays between nodes: how an agent measures one, and what the coordinator keeps.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use tokio::net::TcpStream;
use trimtab_graph::Name;

use crate::wire::{Delay, Peer};

/// Under the second after which TCP sends a lost SYN again.
const CONNECT_TIMEOUT: Duration = Duration::from_millis(900);
const SAMPLES: usize = 8;

/// Opening a connection takes one round trip, and the peer's kernel answers however busy its agent is.
pub(crate) async fn measure(peer: Peer) -> Option<Delay> {
    let (address, start): (SocketAddr, _) = (peer.address.parse().ok()?, Instant::now());
    tokio::time::timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await.ok()?.ok()?;
    Some(Delay { node: peer.node, seconds: start.elapsed().as_secs_f64() })
}

/// The latest samples of each pair of nodes, from either side.
#[derive(Default)]
pub(crate) struct Delays(BTreeMap<[Name; 2], VecDeque<Duration>>);

impl Delays {
    pub fn add(&mut self, mut pair: [Name; 2], delay: Duration) {
        pair.sort();
        let samples = self.0.entry(pair).or_default();
        samples.truncate(SAMPLES - 1);
        samples.push_front(delay);
    }

    pub fn forget(&mut self, node: &Name) {
        self.0.retain(|pair, _| !pair.contains(node));
    }

    /// A busy host only ever adds to a sample, so the smallest is the network's own.
    pub fn minimums(&self) -> impl Iterator<Item = (&[Name; 2], Duration)> {
        self.0.iter().filter_map(|(pair, samples)| Some((pair, *samples.iter().min()?)))
    }
}
