//! Carries word of a surge from one agent to the others, at once and not with the next report.
//!
//! Nothing is repeated or acknowledged. Late word is of no use, and a container that gets none sees the surge itself.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::Duration;

use tokio::sync::broadcast::error::RecvError;
use tokio::sync::{broadcast, watch};
use tokio::time::{Instant, timeout};
use trimtab_core::cluster::{SurgeRouter, SurgeRoutes, Surges};
use trimtab_graph::Name;

use crate::client::Client;
use crate::wire;

/// The longest that a call for surges stays open. A coordinator that stops waits for its calls.
const HOLD: Duration = Duration::from_secs(2);
const BACKLOG: usize = 64;

/// The coordinator's end.
pub(crate) struct Exchange {
    router: Mutex<SurgeRouter>,
    by_node: broadcast::Sender<Arc<BTreeMap<Name, Surges>>>,
}

impl Exchange {
    pub fn new() -> Self {
        Self { router: Mutex::default(), by_node: broadcast::Sender::new(BACKLOG) }
    }

    pub fn set_routes(&self, routes: SurgeRoutes) {
        self.router().routes = routes;
    }

    pub fn tell(&self, now: Duration, from: &Name, surges: &Surges) {
        let by_node = self.router().route(now, from, surges);
        if !by_node.is_empty() {
            self.by_node.send(Arc::new(by_node)).ok();
        }
    }

    /// The next surges for this node, or none if none comes in time.
    pub async fn next(&self, node: &str) -> Surges {
        let mut all = self.by_node.subscribe();
        let own = async {
            loop {
                match all.recv().await.map(|by_node| by_node.get(node).cloned()) {
                    Ok(Some(own)) => break own,
                    Ok(None) | Err(RecvError::Lagged(_)) => {}
                    Err(RecvError::Closed) => break Surges::new(),
                }
            }
        };
        timeout(HOLD, own).await.unwrap_or_default()
    }

    fn router(&self) -> MutexGuard<'_, SurgeRouter> {
        self.router.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// An agent's end.
#[derive(Clone)]
pub(crate) struct Ends {
    pub seen: watch::Receiver<Surges>,
    pub heard: mpsc::SyncSender<Surges>,
}

impl Ends {
    /// Runs until a call fails, as each does to a coordinator of a release without them.
    pub async fn serve(mut self, mut client: Client, node: String) {
        let mut listener = client.clone();
        self.seen.mark_unchanged();
        let tell = async {
            while self.seen.changed().await.is_ok() {
                let seen = wire::Surges::new(&node, &self.seen.borrow_and_update());
                client.tell_surges(seen).await.ok()?;
            }
            Some(())
        };
        let listen = async {
            loop {
                let began = Instant::now();
                let heard = listener.await_surges(&node).await.ok().and_then(|heard| heard.read().ok());
                let Some(heard) = heard else { break };
                if !heard.is_empty() {
                    self.heard.try_send(heard).ok();
                } else if began.elapsed() < HOLD / 2 {
                    // Whatever answers does not hold the call, and asking again at once would spin.
                    break;
                }
            }
        };
        tokio::select! {
            _ = tell => {}
            () = listen => {}
        }
    }
}
