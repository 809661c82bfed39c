//! What both protocols do with a request: read it within bounds, decode it, hand its spans in, and pass it on.

use std::io::Read;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};
use hyper::http::request::Parts;
use tokio::sync::Semaphore;

use super::Options;
use super::pool::{Held, Pool};
use super::refusal::Refusal;
use super::settler::Settler;
use crate::Settings;
use crate::assembler::Pace;
use crate::decode::{Interner, json, protobuf, wire};
use crate::forward::Outbox;
use crate::otlp::{Format, Payload, Signal};
use crate::serve::Access;
use crate::span::Batch;
use crate::warnings::{Concern, Counters};

/// An SDK's batch processor gives up on an export after this long.
const BODY_TIMEOUT: Duration = Duration::from_secs(30);
/// A request that waits this long for a decoder shows that more arrives than the cores can take.
const OVERDUE: Duration = Duration::from_secs(1);
const MAX_DECODERS: usize = 8;
/// What a request takes before its first byte: its headers and its task.
const REQUEST_BYTES: usize = 24 << 10;
const INFLATE_STEP: usize = 128 << 10;
/// Tiny spans, each with a new name, take this many times their size once decoded.
const MOST_GROWTH: usize = 10;

pub(super) struct Intake {
    pub cors_origins: Vec<String>,
    access: Access,
    max_request_bytes: usize,
    max_batch_bytes: usize,
    settings: Arc<Settings>,
    counters: Counters,
    settler: Settler,
    outbox: Option<Outbox>,
    pool: Pool,
    decoders: Arc<Semaphore>,
    interners: Mutex<Vec<Interner>>,
}

/// A request that was taken, but for `rejected` spans.
pub(super) struct Accepted {
    rejected: u64,
}

impl Accepted {
    /// The `Export…ServiceResponse`.
    pub fn encode(&self, format: Format) -> Vec<u8> {
        const WHY: &str = "a trace id must have 16 bytes and a span id 8, and neither may be all zeros";
        let mut out = Vec::new();
        match (format, self.rejected) {
            (Format::Protobuf, 0) => {}
            (Format::Protobuf, rejected) => {
                let mut partial = Vec::new();
                wire::put_number(&mut partial, 1, rejected);
                wire::put_bytes(&mut partial, 2, WHY.as_bytes());
                wire::put_bytes(&mut out, 1, &partial);
            }
            (Format::Json, 0) => out.extend(b"{}"),
            (Format::Json, rejected) => {
                let partial = serde_json::json!({"rejectedSpans": rejected.to_string(), "errorMessage": WHY});
                out = serde_json::json!({"partialSuccess": partial}).to_string().into();
            }
        }
        out
    }
}

/// The length that a body announces, up to that of a large batch. Reserving it saves copies, and touches no memory.
fn usual_length(first: &[u8], rest: &Incoming, framing: usize) -> usize {
    let announced = match first {
        &[_, a, b, c, d, ..] if framing > 0 => u64::from(u32::from_be_bytes([a, b, c, d])) + framing as u64,
        _ => rest.size_hint().lower().saturating_add(first.len() as u64),
    };
    announced.min(1 << 20) as usize
}

impl Intake {
    pub fn new(options: Options, counters: Counters, settler: Settler, outbox: Option<Outbox>) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let largest = options.max_request_bytes.max(options.settings.cap.request_bytes());
        Self {
            cors_origins: options.cors_origins,
            access: options.access,
            max_request_bytes: options.max_request_bytes,
            max_batch_bytes: largest / 2,
            settings: Arc::new(options.settings),
            counters,
            settler,
            outbox,
            // The largest request fits when it is alone: compressed, inflated and decoded.
            pool: Pool::new(largest.saturating_mul(3)),
            decoders: Arc::new(Semaphore::new(cores.min(MAX_DECODERS))),
            interners: Mutex::default(),
        }
    }

    /// Reads a body that holds a request and `framing` more bytes.
    pub async fn read(&self, head: &Parts, body: &mut Incoming, framing: usize) -> Result<(Bytes, Held), Refusal> {
        if !self.access.admits(&head.headers) {
            return Err(Refusal::Unauthorized);
        }
        if self.outbox.as_ref().is_some_and(|outbox| outbox.is_own(&head.headers)) {
            return Err(Refusal::Loop);
        }
        let limit = self.max_request_bytes.saturating_add(framing);
        if body.size_hint().lower() > limit as u64 {
            return Err(Refusal::TooLarge(self.max_request_bytes));
        }
        let reading = async {
            // Memory is taken as bytes arrive, not as they are announced.
            let (mut bytes, mut held) = (Vec::new(), self.pool.take(REQUEST_BYTES)?);
            while let Some(frame) = body.frame().await {
                let Ok(data) = frame.map_err(|_| Refusal::Incomplete)?.into_data() else { continue };
                if bytes.len() + data.len() > limit {
                    return Err(Refusal::TooLarge(self.max_request_bytes));
                }
                held.grow(data.len())?;
                if bytes.is_empty() && !self.pool.is_crowded() {
                    bytes.reserve(usual_length(&data, body, framing));
                }
                bytes.extend_from_slice(&data);
            }
            Ok((bytes.into(), held))
        };
        tokio::time::timeout(BODY_TIMEOUT, reading).await.unwrap_or(Err(Refusal::Incomplete))
    }

    pub async fn accept(self: &Arc<Self>, payload: Payload, held: Held) -> Result<Accepted, Refusal> {
        let (queued, is_crowded) = (Instant::now(), self.decoders.available_permits() == 0 && self.pool.is_crowded());
        let turn = Arc::clone(&self.decoders).acquire_owned().await.map_err(|_| Refusal::Unavailable)?;
        let pace = if is_crowded || queued.elapsed() > OVERDUE { Pace::Behind } else { Pace::InTime };
        let intake = Arc::clone(self);
        let work = tokio::task::spawn_blocking(move || {
            let _until_done = (turn, held);
            intake.digest(payload, pace)
        });
        work.await.unwrap_or(Err(Refusal::Unavailable))
    }

    fn digest(&self, payload: Payload, pace: Pace) -> Result<Accepted, Refusal> {
        let mut held = self.pool.take(0)?;
        let plain = self.inflate(&payload, &mut held)?;
        let mut rejected = 0;
        if payload.signal == Signal::Traces {
            // The JSON parser copies a string that has escapes.
            let copies = if payload.format == Format::Json { plain.len() } else { 0 };
            held.grow(copies + plain.len().saturating_mul(MOST_GROWTH).min(self.max_batch_bytes))?;
            let batch = self.decode(&plain, payload.format)?;
            drop(plain);
            held.shrink_to(batch.bytes);
            rejected = batch.invalid;
            self.settler.add(batch, pace)?;
        }
        if let Some(outbox) = &self.outbox {
            outbox.post(payload);
        }
        Ok(Accepted { rejected })
    }

    fn inflate(&self, payload: &Payload, held: &mut Held) -> Result<Bytes, Refusal> {
        if !payload.gzip || payload.bytes.is_empty() {
            return Ok(payload.bytes.clone());
        }
        let (mut decoder, mut plain) = (flate2::bufread::MultiGzDecoder::new(&payload.bytes[..]), Vec::new());
        while plain.len() <= self.max_request_bytes {
            held.grow(INFLATE_STEP)?;
            match decoder.by_ref().take(INFLATE_STEP as u64).read_to_end(&mut plain) {
                Ok(read) if read < INFLATE_STEP && plain.len() <= self.max_request_bytes => return Ok(plain.into()),
                Ok(_) => {}
                Err(error) => return Err(Refusal::Malformed(format!("the request is not valid gzip: {error}"))),
            }
        }
        Err(Refusal::TooLarge(self.max_request_bytes))
    }

    fn decode(&self, plain: &[u8], format: Format) -> Result<Batch, Refusal> {
        let idle = self.interners().pop();
        let mut interner = idle.unwrap_or_else(|| Interner::bounded(Arc::clone(&self.settings), self.max_batch_bytes));
        interner.least_rank = self.settler.least_rank();
        let batch = match format {
            Format::Protobuf => protobuf::decode(plain, &mut interner).map_err(|e| format!("not OTLP protobuf: {e}")),
            Format::Json => json::decode(plain, &mut interner).map_err(|e| format!("not OTLP JSON: {e}")),
        };
        self.interners().push(interner);
        let batch = batch.map_err(|cause| Refusal::Malformed(format!("the request is {cause}")))?;
        if batch.bytes > self.max_batch_bytes { Err(Refusal::TooManySpans(batch.spans.len())) } else { Ok(batch) }
    }

    fn interners(&self) -> MutexGuard<'_, Vec<Interner>> {
        self.interners.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Counts a refusal, and lets the client finish sending: many would see only a broken pipe, and try again.
    pub async fn refuse(&self, refusal: &Refusal, body: Option<Incoming>) {
        const DRAIN: Duration = Duration::from_secs(2);
        let so_far = match refusal {
            // Browsers and scanners, which bring no spans.
            Refusal::NoSuchPath | Refusal::NoSuchMethod | Refusal::NotPost => None,
            Refusal::Unavailable => self.counters.note(Concern::Overloaded),
            Refusal::Unauthorized => self.counters.note(Concern::Unauthorized),
            _ => self.counters.note(Concern::BadRequests),
        };
        if let Some(so_far) = so_far {
            tracing::warn!(so_far, "refused an export request: {refusal}");
        }
        if let (Some(mut body), Ok(_held)) = (body, self.pool.take(REQUEST_BYTES)) {
            tokio::time::timeout(DRAIN, async { while let Some(Ok(_)) = body.frame().await {} }).await.ok();
        }
    }
}
