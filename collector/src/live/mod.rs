//! The running collector: OTLP receivers, and a thread that records the traces that have settled.
//!
//! One thread reads all requests. When it is busy they are decoded on others, as many as there are cores. Each is
//! answered once its spans have been added to the pending traces.

mod cors;
mod grpc;
mod headers;
mod http;
mod ingest;
mod memory;
mod options;
mod pending;
mod reader;
mod refusal;
mod thread;

use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;
use trimtab_http::{ConnectionFault, Handler, Server};

use self::ingest::Ingest;
pub use self::options::Options;
use self::pending::PendingTraces;
use self::reader::LivenessGuard;
pub use self::reader::Reader;
use self::thread::ReceiverThread;
use crate::forward::Forwarder;
use crate::warnings::{Counters, WarningKind};

/// How long requests that are under way get to finish at shutdown.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    #[error("cannot start the threads that take in traces: {0}")]
    Thread(std::io::Error),
}

/// The running receivers. Dropping them stops them at once.
pub struct Receivers {
    reader: Reader,
    stop: watch::Sender<()>,
    servers: JoinSet<()>,
    forwarder: Option<Forwarder>,
    _thread: ReceiverThread,
}

impl Receivers {
    /// Must be called inside a Tokio runtime. Either listener takes either protocol: mixing up the ports is common.
    pub fn start(grpc: TcpListener, http: TcpListener, mut options: Options) -> Result<Self, StartError> {
        let counters = Counters::default();
        let reader = Reader::new(&options.settings, counters.clone());
        let pending =
            PendingTraces::spawn(&options.settings, counters.clone(), reader.clone()).map_err(StartError::Thread)?;
        let (forwarder, outbox) = options.forward.take().map(|to| Forwarder::start(to, counters.clone())).unzip();
        let (access, max_connections) = (options.access.clone(), options.max_connections);
        let handler = handler(Arc::new(Ingest::new(options, counters.clone(), pending, outbox)));
        let server = Server::new(handler, access, max_connections).on_fault(move |fault| match fault {
            ConnectionFault::Evicted => counters.add(WarningKind::Evicted, 1),
            ConnectionFault::BadHandshake => counters.add(WarningKind::BadHandshakes, 1),
        });

        let (stop, stopped) = watch::channel(());
        let mut servers = JoinSet::new();
        let thread = ReceiverThread::spawn().map_err(StartError::Thread)?;
        for listener in [grpc, http] {
            let listener = thread.adopt(listener).map_err(StartError::Thread)?;
            let (guard, serving) = (LivenessGuard(reader.clone()), server.clone().serve(listener, stopped.clone()));
            let serving = async move {
                let _guard = guard;
                serving.await;
            };
            servers.spawn_on(serving, &thread.runtime);
        }
        Ok(Self { reader, stop, servers, forwarder, _thread: thread })
    }

    pub fn reader(&self) -> Reader {
        self.reader.clone()
    }

    /// Stops accepting, and gives what is under way, or queued for the backend, a few seconds to finish.
    pub async fn shutdown(self) {
        self.stop.send_replace(());
        tokio::time::timeout(SHUTDOWN_TIMEOUT, self.servers.join_all()).await.ok();
        if let Some(forwarder) = self.forwarder {
            forwarder.shutdown().await;
        }
    }
}

fn handler(ingest: Arc<Ingest>) -> Handler {
    Arc::new(move |request| {
        let ingest = Arc::clone(&ingest);
        Box::pin(async move {
            if grpc::is_grpc(&request) {
                grpc::answer(request, &ingest).await
            } else {
                http::answer(request, &ingest).await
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
