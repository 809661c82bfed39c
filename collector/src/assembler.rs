//! Holds spans until their trace has settled, in bounded memory. The caller supplies the time.

use std::collections::hash_map::Entry;
use std::time::Duration;

use foldhash::{HashMap, HashSet};

use crate::Settings;
use crate::span::{Batch, DecodedSpan, Span, TraceId};
use crate::trace::distinct;
use crate::warnings::{Counters, WarningKind};

/// What a pending trace takes beside its spans, with its share of a table that is half empty.
const TRACE_BYTES: usize = 256;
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
    first: Duration,
    last: Duration,
    has_root: bool,
    /// The highest level of shedding that it has come through.
    shedding: u32,
}

impl Pending {
    fn bytes(&self) -> usize {
        TRACE_BYTES + self.name_bytes + self.spans.capacity() * size_of::<Span>()
    }

    fn push(&mut self, now: Duration, arrival: DecodedSpan) {
        // Resent spans must not pile up. Doing this only in place of growing keeps it cheap.
        if self.spans.len() == self.spans.capacity() && self.spans.len() >= 64 {
            distinct(&mut self.spans);
            self.spans.reserve(self.spans.len() / 2);
        }
        // Growing moves spans that have left the cache, so it takes few steps.
        if self.spans.len() == 4 {
            self.spans.reserve_exact(8);
        }
        self.last = now;
        self.has_root |= arrival.span.parent.is_none();
        self.name_bytes += arrival.name_bytes;
        self.spans.push(arrival.span);
    }

    fn settle(self, id: TraceId) -> Settled {
        Settled { id, spans: self.spans, weight: f64::from(1 << self.shedding) }
    }
}

/// At least the last `capacity` trace ids, and at most twice as many.
struct RecentIds {
    capacity: usize,
    newer: HashSet<u64>,
    older: HashSet<u64>,
}

impl RecentIds {
    fn new(capacity: usize) -> Self {
        Self { capacity, newer: HashSet::default(), older: HashSet::default() }
    }

    fn insert(&mut self, id: TraceId) {
        if self.newer.len() >= self.capacity {
            std::mem::swap(&mut self.newer, &mut self.older);
            self.newer.clear();
        }
        self.newer.insert(id.scrambled());
    }

    fn contains(&self, id: TraceId) -> bool {
        let key = id.scrambled();
        self.newer.contains(&key) || self.older.contains(&key)
    }
}

pub(crate) struct Assembler {
    settle: Duration,
    max_bytes: usize,
    max_trace_spans: usize,
    counters: Counters,
    pending: HashMap<TraceId, Pending>,
    bytes: usize,
    settled: RecentIds,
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
        for arrival in batch.spans {
            self.add_span(now, arrival);
            // One batch of tiny traces can take several times its own size here.
            if self.bytes > self.max_bytes.saturating_add(self.max_bytes / 8) {
                self.fit(now);
            }
        }
    }

    fn add_span(&mut self, now: Duration, arrival: DecodedSpan) {
        let id = arrival.trace;
        let trace = match self.pending.entry(id) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(_) if self.settled.contains(id) => return self.counters.add(WarningKind::Late, 1),
            Entry::Vacant(_) if self.oversized.contains(id) => return,
            Entry::Vacant(_) if id.rank() < self.shedding || self.shed.contains(id) => {
                // This rank is the next to be admitted again, and must not then bring half a trace.
                if id.rank() + 1 == self.shedding {
                    self.shed.insert(id);
                }
                return self.counters.add(WarningKind::Shed, 1);
            }
            Entry::Vacant(entry) => {
                self.bytes += TRACE_BYTES;
                let (spans, shedding) = (Vec::new(), self.shedding);
                entry.insert(Pending { spans, name_bytes: 0, first: now, last: now, has_root: false, shedding })
            }
        };
        self.bytes -= trace.bytes();
        trace.push(now, arrival);
        if trace.spans.len() > self.max_trace_spans {
            self.pending.remove(&id);
            self.oversized.insert(id);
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
                self.shed.insert(id);
                self.counters.add(WarningKind::Shed, trace.spans.len() as u64);
            }
            is_kept
        });
    }

    /// The traces that have gone quiet.
    pub fn poll(&mut self, now: Duration) -> Vec<Settled> {
        // A root ends last, so without one the request may well be running still.
        let (with_root, without_root) = (self.settle, self.settle.saturating_mul(9) / 5);
        if self.shedding > 0
            && self.bytes < self.max_bytes / 3
            && now.saturating_sub(self.shedding_since) >= without_root
        {
            self.shedding -= 1;
            self.shedding_since = now;
        }
        let is_quiet =
            |trace: &Pending| now.saturating_sub(trace.last) >= if trace.has_root { with_root } else { without_root };
        let is_old = |trace: &Pending| now.saturating_sub(trace.first) >= MAX_AGE.max(without_root);
        let mut settled = Vec::new();
        for (id, trace) in self.pending.extract_if(|_, trace| is_quiet(trace) || is_old(trace)) {
            self.bytes -= trace.bytes();
            if is_quiet(&trace) {
                self.settled.insert(id);
            }
            settled.push(trace.settle(id));
        }
        // The table's order is random, and the caps on names favour what comes first.
        settled.sort_unstable_by_key(|trace| trace.id);
        settled
    }
}
