//! An agent's end of the protocol. Its control loop never waits for it.

use std::error::Error;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::Duration;

use tokio::net::UdpSocket;
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};
use tonic::Status;
use tracing::{info, warn};
use trimtab_core::cluster::{Guidance, Surges};
use trimtab_http::Token;

use crate::client::{CallError, Client, Target};
use crate::delays;
use crate::outbox::Outbox;
use crate::surges::Ends;
use crate::wire::{Budget, Change, Delay, KUBERNETES, Report};

const TIMEOUT: Duration = Duration::from_secs(3);
const MAX_PEERS: usize = 16;
/// Enough to reconnect and deliver a full outbox of usual changes.
const MAX_LEAVING_CALLS: usize = 8;

type Renew = Box<dyn Fn() -> Option<Token> + Send + Sync>;

/// The control loop's handle. When it is dropped, the coordinator is told that the agent is leaving.
pub struct Link {
    reports: watch::Sender<Report>,
    outbox: SharedOutbox,
    guidance: mpsc::Receiver<Vec<Guidance>>,
    seen: watch::Sender<Surges>,
    heard: mpsc::Receiver<Surges>,
}

impl Link {
    /// Other agents measure their delay to `port`. The task ends after the last report.
    pub fn start(target: Target, port: u16) -> (Self, JoinHandle<()>) {
        Self::start_renewing(target, port, Box::new(|| None))
    }

    /// The same for a secret that expires. `renew` is asked for the present one before each new connection.
    pub fn start_renewing(target: Target, port: u16, renew: Renew) -> (Self, JoinHandle<()>) {
        let ((reports, due), (answers, guidance)) = (watch::channel(Report::default()), mpsc::sync_channel(4));
        let outbox = SharedOutbox(Arc::new(Mutex::new(Outbox::new())));
        let ((seen, to_tell), (to_hear, heard)) = (watch::channel(Surges::new()), mpsc::sync_channel(16));
        let (connection, probes, relay) = (None, JoinSet::new(), JoinSet::new());
        let surges = Ends { seen: to_tell, heard: to_hear };
        let sender = Sender { target, renew, port, answers, outbox: outbox.clone(), connection, probes, surges, relay };
        (Self { reports, outbox, guidance, seen, heard }, tokio::spawn(sender.run(due)))
    }

    /// It replaces any report that is still waiting. Its changes are kept until they are delivered.
    pub fn send(&self, mut report: Report) {
        self.add_changes(std::mem::take(&mut report.changes));
        self.reports.send_replace(report);
    }

    /// They go with the next report, or with the last one if the agent stops first.
    pub fn add_changes(&self, changes: impl IntoIterator<Item = Change>) {
        self.outbox.lock().extend(changes);
    }

    /// The latest that has come since the last call.
    pub fn guidance(&self) -> Option<Vec<Guidance>> {
        self.guidance.try_iter().last()
    }

    pub fn tell_surges(&self, surges: Surges) {
        if !surges.is_empty() {
            self.seen.send_replace(surges);
        }
    }

    /// Those of which word has come since the last call.
    pub fn surges(&self) -> Surges {
        self.heard.try_iter().flatten().collect()
    }
}

#[derive(Clone)]
struct SharedOutbox(Arc<Mutex<Outbox>>);

impl SharedOutbox {
    fn lock(&self) -> MutexGuard<'_, Outbox> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The task that makes the calls.
struct Sender {
    target: Target,
    renew: Renew,
    port: u16,
    answers: mpsc::SyncSender<Vec<Guidance>>,
    outbox: SharedOutbox,
    /// With the agent's own address on the route to the coordinator.
    connection: Option<(Client, SocketAddr)>,
    probes: JoinSet<Option<Delay>>,
    surges: Ends,
    /// The one task that carries surges over that connection.
    relay: JoinSet<()>,
}

impl Sender {
    async fn run(mut self, mut due: watch::Receiver<Report>) {
        let (address, mut last) = (self.target.address.clone(), None);
        while due.changed().await.is_ok() {
            let report = due.borrow_and_update().clone();
            let is_metering = report.node.stack == KUBERNETES;
            let outcome = self.deliver(report).await;
            match &outcome {
                _ if last.as_ref() == Some(&outcome) => {}
                Ok(()) => info!("the coordinator at {address} answers"),
                Err(why) if is_metering => warn!("cannot report to the coordinator at {address}: {why}"),
                Err(why) => warn!("no budgets from the coordinator at {address}: {why}; head room is wide meanwhile"),
            }
            last = Some(outcome);
        }
        let leaving = Report { is_leaving: true, ..due.borrow().clone() };
        for _ in 0..MAX_LEAVING_CALLS {
            let was_connected = self.connection.is_some();
            let is_delivered = self.deliver(leaving.clone()).await.is_ok();
            let is_unreachable = !is_delivered && !was_connected;
            if is_unreachable || (is_delivered && self.outbox.lock().is_empty()) {
                break;
            }
        }
    }

    async fn deliver(&mut self, report: Report) -> Result<(), String> {
        match tokio::time::timeout(TIMEOUT, self.exchange(report)).await {
            Ok(outcome) => outcome.map_err(|error| cause(&*error)),
            Err(_) => Err(format!("it was silent for {} s", TIMEOUT.as_secs())),
        }
    }

    /// A failure drops the connection: a restarted coordinator has another address, and a partition leaves no sign.
    async fn exchange(&mut self, mut report: Report) -> Result<(), CallError> {
        // The first call on a connection carries no changes. Its answer tells whether those of a failed call arrived,
        // or else that this coordinator cannot tell a repeat.
        {
            let mut outbox = self.outbox.lock();
            outbox.identify(&mut report);
            if self.connection.is_some() {
                report.changes = outbox.next_batch();
            }
        }
        let (mut client, own) = match self.connection.take() {
            Some(connection) => connection,
            None => {
                self.relay = JoinSet::new();
                if let Some(secret) = (self.renew)() {
                    self.target.secret = secret;
                }
                (Client::new(&self.target)?, self.own_address().await?)
            }
        };
        report.node.address = own.to_string();
        report.delays.extend(std::iter::from_fn(|| self.probes.try_join_next()).flatten().flatten());
        let relaying = (report.node.stack != KUBERNETES && !report.is_leaving).then(|| report.node.id.clone());
        let answer = client.sync(report).await?;
        self.relay.try_join_next();
        if let Some(node) = relaying.filter(|_| self.relay.is_empty()) {
            self.relay.spawn(self.surges.clone().serve(client.clone(), node));
        }
        self.outbox.lock().acknowledge(&answer);
        self.connection = Some((client, own));
        self.probes.extend(answer.peers.into_iter().take(MAX_PEERS).map(delays::measure));
        // A budget that cannot be used leaves that container alone with wide head room.
        self.answers.try_send(answer.budgets.iter().flat_map(Budget::guidance).collect()).ok();
        Ok(())
    }

    /// Connecting a UDP socket sends nothing, and has the kernel choose the address.
    async fn own_address(&self) -> Result<SocketAddr, CallError> {
        let found = tokio::net::lookup_host(&self.target.address).await?.next().ok_or("its name has no address")?;
        let socket = UdpSocket::bind(if found.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" }).await?;
        socket.connect(found).await?;
        Ok(SocketAddr::new(socket.local_addr()?.ip(), self.port))
    }
}

fn cause(error: &(dyn Error + 'static)) -> String {
    match (error.source(), error.downcast_ref::<Status>()) {
        (Some(source), _) => cause(source),
        (None, Some(status)) => status.message().escape_debug().to_string(),
        (None, None) => error.to_string(),
    }
}
