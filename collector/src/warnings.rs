//! A counter for everything that is lost, suspect or left out.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use trimtab_graph::Warning;

macro_rules! warning_kinds {
    ($($variant:ident, $code:literal, $one:literal, $many:literal, $rest:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum WarningKind { $($variant),* }

        impl WarningKind {
            const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn warning(self, count: u64) -> Warning {
                let (code, one, many, rest) = match self { $(Self::$variant => ($code, $one, $many, $rest)),* };
                Warning { code, count, message: format!("{count} {} {rest}", if count == 1 { one } else { many }) }
            }
        }
    };
}

warning_kinds! {
    Orphans, "orphan-spans", "span has", "spans have", "a parent that never arrived";
    Loops, "parent-loops", "span has", "spans have", "parents that form a loop";
    Reversed, "bad-times", "span ends before it starts, and has", "spans end before they start, and have", "no length";
    Unfinished, "unfinished-spans", "span lacks a start or an end, and has", "spans lack a start or an end, and have",
        "no length";
    Invalid, "invalid-spans", "span was", "spans were", "refused for a missing or malformed trace id or span id";
    UnknownKinds, "unknown-kinds", "span has", "spans have", "an unknown kind, which counts as INTERNAL";
    Late, "late-spans", "span", "spans", "arrived after the trace had settled; if exporters are slow, raise --settle";
    Shed, "shed-spans", "span was", "spans were",
        "dropped, in whole traces, to stay within --max-pending or to keep up with what arrives";
    Oversized, "oversized-traces", "trace was", "traces were", "dropped for having more spans than --max-trace-spans";
    HealthChecks, "health-checks", "visit was", "visits were",
        "left out as part of a health check or metrics scrape; see --keep-health-checks";
    Streams, "streams", "visit was", "visits were", "left out as part of a stream or long poll; see --keep-streams";
    MessageWaits, "message-waits", "visit was", "visits were", "left out as a wait for a message; see --keep";
    Housekeeping, "housekeeping", "visit was", "visits were",
        "left out as a query that no request made, such as a queue's poll; see --keep";
    Ignored, "ignored-visits", "visit was", "visits were", "left out by --ignore";
    LongVisits, "long-visits", "visit", "visits",
        "took 30 s or more, like a long poll, and cannot steer a quota; see --keep and --ignore";
    TooManyNames, "too-many-names", "visit or call is", "visits or calls are",
        "counted under (other), because there are too many names; set http.route, or see --max-operations";
    IdleNames, "idle-names", "idle name has", "idle names have", "made room for new ones, and now count under (other)";
    TooManyEdges, "too-many-edges", "call is", "calls are", "on no edge, because the graph has too many";
    Recursion, "recursion", "edge closes", "edges close", "a cycle of operations, which budgets cut there";
    BadRequests, "bad-requests", "export request was", "export requests were", "refused as malformed or too large";
    Unauthorized, "unauthorized", "export request was", "export requests were", "refused for lack of the bearer token";
    Evicted, "closed-connections", "connection was", "connections were",
        "closed to make room for a new one; --max-memory sets how many there can be";
    BadHandshakes, "bad-handshakes", "connection", "connections", "failed to start TLS";
    Overloaded, "overloaded", "export request was", "export requests were", "told to try again later";
    ForwardDropped, "forward-dropped", "export request was", "export requests were",
        "not forwarded, because the backend was down or slow for too long; see --forward-queue";
    ForwardRefused, "forward-refused", "export request was", "export requests were",
        "refused by the backend, in whole or in part";
}

/// Clones share their counts.
#[derive(Clone, Debug, Default)]
pub(crate) struct Counters(Arc<[AtomicU64; WarningKind::ALL.len()]>);

impl Counters {
    pub fn add(&self, kind: WarningKind, count: u64) {
        if count > 0 {
            self.0[kind as usize].fetch_add(count, Ordering::Relaxed);
        }
    }

    /// Counts one. Returns the count so far at each power of two, which is when to log it.
    pub fn note(&self, kind: WarningKind) -> Option<u64> {
        Some(self.0[kind as usize].fetch_add(1, Ordering::Relaxed) + 1).filter(|count| count.is_power_of_two())
    }

    pub fn get(&self, kind: WarningKind) -> u64 {
        self.0[kind as usize].load(Ordering::Relaxed)
    }

    pub fn warnings(&self) -> Vec<Warning> {
        WarningKind::ALL.iter().map(|&kind| kind.warning(self.get(kind))).filter(|w| w.count > 0).collect()
    }
}
