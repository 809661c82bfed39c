//! The collector at work: OTLP receivers, and a thread that settles traces.
//!
//! Requests are decoded on blocking threads, as many as there are cores, and answered once their spans have joined
//! their traces.
//! Readers share only the ledger with that work, and it is locked for one trace at a time.

mod cors;
mod grpc;
mod http;
mod intake;
mod pool;
mod refusal;
mod settler;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;
use trimtab_graph::{Graph, Window};

use self::intake::Intake;
use self::settler::Settler;
use crate::Settings;
use crate::forward::{Backend, Forwarder};
use crate::ledger::Ledger;
use crate::serve::{Access, Handler, Server};
use crate::warnings::Counters;

/// How long requests that are under way get to finish at shutdown.
const GRACE: Duration = Duration::from_secs(1);

#[derive(Clone, Debug)]
pub struct Options {
    pub settings: Settings,
    /// The largest request, before and after decompression.
    pub max_request_bytes: usize,
    /// Origins whose pages may send spans, such as `https://shop.example`.
    pub cors_origins: Vec<String>,
    /// Where every request that is accepted goes on to.
    pub forward: Option<Backend>,
    pub access: Access,
    /// On each port.
    pub max_connections: usize,
}

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    #[error("cannot start the thread that settles traces: {0}")]
    Thread(std::io::Error),
}

/// The running receivers. Dropping them stops them at once.
pub struct Receivers {
    reader: Reader,
    stop: watch::Sender<()>,
    servers: JoinSet<()>,
    forwarder: Option<Forwarder>,
}

impl Receivers {
    /// Must be called inside a Tokio runtime. Either listener takes either protocol: mixing up the ports is common.
    pub fn start(grpc: TcpListener, http: TcpListener, mut options: Options) -> Result<Self, StartError> {
        let counters = Counters::default();
        let ledger = Mutex::new(Ledger::new(&options.settings, counters.clone()));
        let reader = Reader(Arc::new(Shared { ledger, alive: AtomicBool::new(true) }));
        let settler =
            Settler::spawn(&options.settings, counters.clone(), reader.clone()).map_err(StartError::Thread)?;
        let (forwarder, outbox) = options.forward.take().map(|to| Forwarder::start(to, counters.clone())).unzip();
        let (access, max_connections) = (options.access.clone(), options.max_connections);
        let handler = handler(Arc::new(Intake::new(options, counters.clone(), settler, outbox)));
        let server = Server::new(handler, access, max_connections).counting_in(counters);

        let (stop, stopped) = watch::channel(());
        let mut servers = JoinSet::new();
        for listener in [grpc, http] {
            let (vital, serving) = (Vital(reader.clone()), server.clone().serve(listener, stopped.clone()));
            servers.spawn(async move {
                let _vital = vital;
                serving.await;
            });
        }
        Ok(Self { reader, stop, servers, forwarder })
    }

    pub fn reader(&self) -> Reader {
        self.reader.clone()
    }

    /// Stops accepting, and gives what is under way, or queued for the backend, a few seconds to finish.
    pub async fn shutdown(self) {
        self.stop.send_replace(());
        tokio::time::timeout(GRACE, self.servers.join_all()).await.ok();
        if let Some(forwarder) = self.forwarder {
            forwarder.shutdown().await;
        }
    }
}

fn handler(intake: Arc<Intake>) -> Handler {
    Arc::new(move |request| {
        let intake = Arc::clone(&intake);
        Box::pin(async move {
            if grpc::is_grpc(&request) {
                grpc::answer(request, &intake).await
            } else {
                http::answer(request, &intake).await
            }
        })
    })
}

impl std::ops::Deref for Receivers {
    type Target = Reader;

    fn deref(&self) -> &Reader {
        &self.reader
    }
}

struct Shared {
    ledger: Mutex<Ledger>,
    alive: AtomicBool,
}

/// A cheap handle on what the receivers have learnt.
#[derive(Clone)]
pub struct Reader(Arc<Shared>);

impl Reader {
    /// Totals since the start.
    pub fn graph(&self) -> Graph {
        self.ledger().graph()
    }

    /// The counts and warnings of [`Self::graph`], with no operation or edge. It costs next to nothing.
    pub fn counts(&self) -> Graph {
        self.ledger().counts()
    }

    /// The visits that may steer, from the last 90 s or so of traffic, or from the last 200 traces if that is longer.
    /// Its warnings count from the start.
    pub fn recent_graph(&self) -> Graph {
        self.ledger().recent_graph()
    }

    /// The visits that have settled since any reader last called this.
    pub fn take_window(&self) -> Window {
        self.ledger().take_window()
    }

    /// False once a listener or the settling thread has stopped.
    pub fn is_alive(&self) -> bool {
        self.0.alive.load(Ordering::Relaxed)
    }

    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.0.ledger.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Held by each part that the collector cannot do without, so that its end shows, even by a panic.
struct Vital(Reader);

impl Drop for Vital {
    fn drop(&mut self) {
        self.0.0.alive.store(false, Ordering::Relaxed);
    }
}
