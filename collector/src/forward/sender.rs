//! Delivers the requests of one signal, and tries again where OTLP says to.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard, watch};
use tokio::time::Instant;

use super::backend::Backend;
use super::options::Protocol;
use super::outcome::Outcome;
use super::queue::{self, Queue};
use super::translate;
use crate::otlp::{Format, Payload, Signal};
use crate::warnings::{Counters, WarningKind};

const MIN_BACKOFF: Duration = Duration::from_millis(250);
const MAX_BACKOFF: Duration = Duration::from_secs(5);
/// A request that always makes the backend fail must not hold its lane for ever.
const RETRY_TIMEOUT: Duration = Duration::from_secs(15 * 60);
/// Compressed JSON can translate to far more than the queue has counted. Only one larger than this is held at a time.
const LARGE_TRANSLATION: usize = 1 << 20;
const LOG_INTERVAL: Duration = Duration::from_secs(60);

pub(super) struct Sender {
    signal: Signal,
    backend: Arc<Backend>,
    counters: Counters,
    stopping: watch::Receiver<bool>,
    /// Translation takes three times a request's size in memory, so one runs at a time.
    translating: Mutex<()>,
    log: Mutex<Log>,
}

#[derive(Default)]
struct Log {
    last_warning: Option<Instant>,
    reported_down: bool,
}

impl Log {
    fn may_warn(&mut self) -> bool {
        let may = self.last_warning.is_none_or(|last| last.elapsed() >= LOG_INTERVAL);
        if may {
            self.last_warning = Some(Instant::now());
        }
        may
    }
}

impl Sender {
    pub fn new(signal: Signal, backend: Arc<Backend>, counters: Counters, stopping: watch::Receiver<bool>) -> Self {
        Self { signal, backend, counters, stopping, translating: Mutex::default(), log: Mutex::default() }
    }

    /// At shutdown it goes on until the lane is empty or the backend fails.
    pub async fn serve(self: Arc<Self>, queue: Arc<Queue>) {
        loop {
            let payload = tokio::select! {
                biased;
                payload = queue.next(self.signal) => payload,
                () = self.until_stopping() => return,
            };
            let weight = queue::weight(&payload);
            match self.deliver(payload).await {
                Outcome::Delivered => {}
                Outcome::Refused(_) => self.counters.add(WarningKind::ForwardRefused, 1),
                Outcome::Later { .. } if *self.stopping.borrow() => return,
                Outcome::Later { cause, .. } => {
                    self.counters.add(WarningKind::ForwardDropped, 1);
                    if self.log.lock().await.may_warn() {
                        tracing::warn!("gave up on a request of {} for {}: {cause}", self.signal, self.backend);
                    }
                }
            }
            queue.release(weight);
        }
    }

    async fn until_stopping(&self) {
        self.stopping.clone().wait_for(|stopping| *stopping).await.ok();
    }

    /// The last attempt's outcome.
    async fn deliver(&self, payload: Payload) -> Outcome {
        let (payload, _permit) = match self.for_backend(payload).await {
            Ok(ready) => ready,
            Err(cause) => {
                return self.logged(Outcome::Refused(format!("its JSON has no protobuf form: {cause}"))).await;
            }
        };
        let (started, mut backoff) = (Instant::now(), MIN_BACKOFF);
        loop {
            let is_last = *self.stopping.borrow();
            let outcome = self.logged(self.backend.send(&payload).await).await;
            match outcome {
                Outcome::Later { after, .. } if !is_last && started.elapsed() < RETRY_TIMEOUT => {
                    let wait = jittered(backoff).max(after.unwrap_or_default()).min(RETRY_TIMEOUT);
                    tokio::time::timeout(wait, self.until_stopping()).await.ok();
                    backoff = MAX_BACKOFF.min(2 * backoff);
                }
                _ => return outcome,
            }
        }
    }

    /// gRPC carries no JSON.
    async fn for_backend(&self, payload: Payload) -> Result<(Payload, Option<MutexGuard<'_, ()>>), String> {
        if (payload.format, self.backend.protocol) != (Format::Json, Protocol::Grpc) {
            return Ok((payload, None));
        }
        let permit = self.translating.lock().await;
        let work = tokio::task::spawn_blocking(move || translate::to_protobuf(&payload));
        let translated = work.await.map_err(|error| error.to_string())??;
        let permit = (translated.bytes.len() > LARGE_TRANSLATION).then_some(permit);
        Ok((translated, permit))
    }

    async fn logged(&self, outcome: Outcome) -> Outcome {
        let (mut log, signal, backend) = (self.log.lock().await, self.signal, &self.backend);
        match &outcome {
            Outcome::Delivered if std::mem::take(&mut log.reported_down) => {
                let dropped_so_far = self.counters.get(WarningKind::ForwardDropped);
                tracing::info!(dropped_so_far, "forwarding {signal} to {backend} again");
            }
            Outcome::Later { cause, .. } if log.may_warn() => {
                log.reported_down = true;
                tracing::warn!("cannot forward {signal} to {backend}, so they are queued: {cause}");
            }
            Outcome::Refused(cause) if log.may_warn() => {
                let so_far = self.counters.get(WarningKind::ForwardRefused) + 1;
                tracing::warn!(so_far, "{backend} did not take a request of {signal}: {cause}");
            }
            _ => {}
        }
        outcome
    }
}

/// Between half of the backoff and all of it.
fn jittered(backoff: Duration) -> Duration {
    let random = RandomState::new().hash_one(()) as f64 / u64::MAX as f64;
    backoff.mul_f64(0.5 + random / 2.0)
}
