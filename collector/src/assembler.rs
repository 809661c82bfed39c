//! Holds spans until their trace has settled, in bounded memory. The caller supplies the time.

use std::collections::hash_map::Entry;
use std::time::Duration;

use foldhash::HashMap;

use crate::Settings;
use crate::span::{Batch, DecodedSpan, Span, TraceId};
use crate::trace::{LEAK_NANOS, distinct};
use crate::warnings::{Counters, WarningKind};

/// What a pending trace takes beside its spans, with its share of a table that is half empty.
const TRACE_BYTES: usize = 256;
/// The least and the most room that a new trace gets.
const USUAL_SPANS: (usize, usize) = (4, 32);
/// A trace that never goes quiet is cut here, and goes on as a new one.
const MAX_AGE: Duration = Duration::from_secs(300);
/// At worst one trace in 2^12 is admitted.
const MAX_SHEDDING: u32 = 12;
/// Beyond this, nearly all the time goes to reading requests, which no shedding saves.
const MAX_SHEDDING_FOR_TIME: u32 = 5;
/// How long the receivers may be behind before half of the traces are dropped.
const MAX_TIME_BEHIND: Duration = Duration::from_secs(2);

/// Whether the receivers keep up with what arrives.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Pace {
    InTime,
    Behind,
}

/// A trace to which nothing will be added.
pub(crate) struct Settled {
    pub id: TraceId,
    pub spans: Vec<Span>,
    /// How many traces it stands for: more than 1 while others are shed.
    pub weight: f64,
}

struct Pending {
    spans: Vec<Span>,
    name_bytes: usize,
    /// When it will have been quiet for long enough, and when it is cut if it has not.
    quiet_at: Duration,
    cut_at: Duration,
    /// When the last of its spans ended, on their clock.
    ended: u64,
    has_root: bool,
    /// The highest level of shedding that it has come through.
    shedding: u32,
}

impl Pending {
    fn bytes(&self) -> usize {
        TRACE_BYTES + self.name_bytes + self.spans.capacity() * size_of::<Span>()
    }

    /// `quiet_at` is for a trace without a root, and for one with.
    fn push(&mut self, quiet_at: [Duration; 2], arrival: DecodedSpan) {
        // Resent spans must not pile up. Doing this only in place of growing keeps it cheap.
        if self.spans.len() == self.spans.capacity() && self.spans.len() >= 64 {
            distinct(&mut self.spans);
            self.spans.reserve(self.spans.len() / 2);
        }
        self.has_root |= arrival.span.parent.is_none();
        self.quiet_at = quiet_at[usize::from(self.has_root)];
        self.ended = self.ended.max(arrival.span.interval().end);
        self.name_bytes += arrival.name_bytes;
        self.spans.push(arrival.span);
    }

    fn settle(self, id: TraceId) -> Settled {
        Settled { id, spans: self.spans, weight: f64::from(1 << self.shedding) }
    }
}

/// At least the last `capacity` trace ids, and at most twice as many, each with a value.
struct RecentIds<T = ()> {
    capacity: usize,
    newer: HashMap<u64, T>,
    older: HashMap<u64, T>,
}

impl<T: Copy> RecentIds<T> {
    fn new(capacity: usize) -> Self {
        Self { capacity, newer: HashMap::default(), older: HashMap::default() }
    }

    fn insert(&mut self, id: TraceId, value: T) {
        if self.newer.len() >= self.capacity {
            std::mem::swap(&mut self.newer, &mut self.older);
            self.newer.clear();
        }
        self.newer.insert(id.scrambled(), value);
    }

    fn get(&self, id: TraceId) -> Option<T> {
        let key = id.scrambled();
        self.newer.get(&key).or_else(|| self.older.get(&key)).copied()
    }

    fn contains(&self, id: TraceId) -> bool {
        self.get(id).is_some()
    }
}

pub(crate) struct Assembler {
    settle: Duration,
    max_bytes: usize,
    max_trace_spans: usize,
    counters: Counters,
    pending: HashMap<TraceId, Pending>,
    bytes: usize,
    /// A new trace gets room for this many, since growing moves spans that have left the cache.
    usual_spans: usize,
    /// With the time at which the last span of each ended.
    settled: RecentIds<u64>,
    shed: RecentIds,
    oversized: RecentIds,
    /// One trace in `2^shedding` is admitted.
    shedding: u32,
    shedding_since: Duration,
    behind_since: Option<Duration>,
}

impl Assembler {
    /// Remembers at least `remembered` settled traces, so that their late spans make no false visits.
    pub fn new(settings: &Settings, counters: Counters, remembered: usize) -> Self {
        Self {
            settle: settings.settle,
            max_bytes: settings.max_pending_bytes,
            max_trace_spans: settings.max_trace_spans,
            counters,
            pending: HashMap::default(),
            bytes: 0,
            usual_spans: USUAL_SPANS.0,
            settled: RecentIds::new(remembered),
            shed: RecentIds::new(remembered),
            oversized: RecentIds::new(1024),
            shedding: 0,
            shedding_since: Duration::ZERO,
            behind_since: None,
        }
    }

    /// Follow it with [`Self::shed`], which keeps memory within bounds.
    pub fn add(&mut self, now: Duration, batch: Batch) {
        self.counters.add(WarningKind::Invalid, batch.invalid);
        self.counters.add(WarningKind::Shed, batch.shed);
        self.counters.add(WarningKind::UnknownKinds, batch.unknown_kinds);
        let quiet_at = [self.settle_without_root(), self.settle].map(|time| now.saturating_add(time));
        for arrival in batch.spans {
            self.add_span(now, quiet_at, arrival);
            // One batch of tiny traces can take several times its own size here.
            if self.bytes > self.max_bytes.saturating_add(self.max_bytes / 8) {
                self.fit(now);
            }
        }
    }

    /// A root ends last, so without one the request may well be running still.
    fn settle_without_root(&self) -> Duration {
        self.settle.saturating_mul(9) / 5
    }

    fn add_span(&mut self, now: Duration, quiet_at: [Duration; 2], arrival: DecodedSpan) {
        let id = arrival.trace;
        // Work that began after all of a trace had ended is new: a leaked context gives one id to every request.
        let is_late = |ended: u64| arrival.span.start <= ended.saturating_add(LEAK_NANOS);
        let trace = match self.pending.entry(id) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(_) if self.settled.get(id).is_some_and(is_late) => {
                return self.counters.add(WarningKind::Late, 1);
            }
            Entry::Vacant(_) if self.oversized.contains(id) => return,
            Entry::Vacant(_) if id.rank() < self.shedding || self.shed.contains(id) => {
                // This rank is the next to be admitted again, and must not then bring half a trace.
                if id.rank() + 1 == self.shedding {
                    self.shed.insert(id, ());
                }
                return self.counters.add(WarningKind::Shed, 1);
            }
            Entry::Vacant(entry) => {
                let trace = entry.insert(Pending {
                    spans: Vec::with_capacity(self.usual_spans),
                    name_bytes: 0,
                    quiet_at: now,
                    cut_at: now.saturating_add(MAX_AGE).max(quiet_at[0]),
                    ended: 0,
                    has_root: false,
                    shedding: self.shedding,
                });
                self.bytes += trace.bytes();
                trace
            }
        };
        self.bytes -= trace.bytes();
        trace.push(quiet_at, arrival);
        if trace.spans.len() > self.max_trace_spans {
            self.pending.remove(&id);
            self.oversized.insert(id, ());
            self.counters.add(WarningKind::Oversized, 1);
        } else {
            self.bytes += trace.bytes();
        }
    }

    #[cfg(test)]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Sheds more while memory is short, or when the receivers have been behind for a while.
    pub fn shed(&mut self, now: Duration, pace: Pace) {
        self.fit(now);
        self.behind_since = (pace == Pace::Behind).then(|| self.behind_since.unwrap_or(now));
        if self.behind_since.is_some_and(|since| now >= since + MAX_TIME_BEHIND) {
            (self.behind_since, self.shedding_since) = (Some(now), now);
            if self.shedding < MAX_SHEDDING_FOR_TIME {
                self.halve(now);
            }
        }
    }

    /// Spans of a lower rank need not be decoded. The rank just below those admitted does, to be remembered as shed.
    pub fn min_rank(&self) -> u32 {
        self.shedding.saturating_sub(1)
    }

    fn fit(&mut self, now: Duration) {
        while self.bytes > self.max_bytes {
            self.halve(now);
        }
    }

    /// Drops half of the traces, chosen by id so that the rest stay a fair sample.
    fn halve(&mut self, now: Duration) {
        let drop_all = self.shedding == MAX_SHEDDING;
        self.shedding = MAX_SHEDDING.min(self.shedding + 1);
        self.shedding_since = now;
        self.pending.retain(|&id, trace| {
            let is_kept = !drop_all && id.rank() >= self.shedding;
            if is_kept {
                trace.shedding = trace.shedding.max(self.shedding);
            } else {
                self.bytes -= trace.bytes();
                self.shed.insert(id, ());
                self.counters.add(WarningKind::Shed, trace.spans.len() as u64);
            }
            is_kept
        });
    }

    /// The traces that have gone quiet.
    pub fn poll(&mut self, now: Duration) -> Vec<Settled> {
        if self.shedding > 0
            && self.bytes < self.max_bytes / 3
            && now.saturating_sub(self.shedding_since) >= self.settle_without_root()
        {
            self.shedding -= 1;
            self.shedding_since = now;
        }
        let mut settled = Vec::new();
        for (id, trace) in self.pending.extract_if(|_, trace| trace.quiet_at <= now || trace.cut_at <= now) {
            self.bytes -= trace.bytes();
            if trace.quiet_at <= now {
                self.settled.insert(id, trace.ended);
            }
            settled.push(trace.settle(id));
        }
        if let Some(mean) = settled.iter().map(|trace| trace.spans.len()).sum::<usize>().checked_div(settled.len()) {
            self.usual_spans = mean.clamp(USUAL_SPANS.0, USUAL_SPANS.1);
        }
        // The table's order is random, and the caps on names favour what comes first.
        settled.sort_unstable_by_key(|trace| trace.id);
        settled
    }
}
