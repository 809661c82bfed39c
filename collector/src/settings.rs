//! The model's options and limits.

use std::time::Duration;

use crate::MemoryCap;

/// How spans become a graph, on the wire and in files alike.
#[derive(Clone, Debug)]
pub struct Settings {
    /// Count health checks and metrics scrapes like any other request.
    pub keep_health_checks: bool,
    /// Count streams and long polls like any other request.
    pub keep_streams: bool,
    /// Operation names that always count. `*` matches any text.
    pub keep: Vec<String>,
    /// Operation names to leave out, with all that they call. `*` matches any text, and `keep` wins.
    pub ignore: Vec<String>,
    /// A trace settles when no span of it has arrived for this long, or 1.8 times as long while it has no root.
    pub settle: Duration,
    /// Bytes of spans that may wait for their traces to settle.
    pub max_pending_bytes: usize,
    /// A trace with more spans is dropped.
    pub max_trace_spans: usize,
    /// Operations of one service. Further names are counted together, as `(other)`.
    pub max_operations: usize,
    /// It bounds the graph, and all that has no limit of its own.
    pub cap: MemoryCap,
}

impl Default for Settings {
    fn default() -> Self {
        Self::within(MemoryCap::default())
    }
}

impl Settings {
    pub fn within(cap: MemoryCap) -> Self {
        Self {
            cap,
            keep_health_checks: false,
            keep_streams: false,
            keep: Vec::new(),
            ignore: Vec::new(),
            // Twice the interval at which SDKs export.
            settle: Duration::from_secs(10),
            max_pending_bytes: cap.pending_bytes(),
            max_trace_spans: cap.trace_spans(),
            max_operations: 256,
        }
    }
}
