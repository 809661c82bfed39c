//! The figures for sharing a host that were chosen and not derived.

use std::time::Duration;

use crate::Weight;

/// Figures of the type `f64` have no unit.
pub struct Tuning {
    /// The time constant of the usage that caps follow.
    pub smoothing: Duration,
    /// How often the traces are held against the host's history, and how far back that goes.
    pub step: Duration,
    pub memory: Duration,
    /// A raised weight, a lifted quota or the readiness to cap outlasts its cause by this long.
    pub hold: Duration,

    /// The host is busy with this share of its cores in use.
    pub busy: f64,
    /// A container that waits for a core for this share of the time has a queue, however idle the host is elsewhere.
    pub heavy_waiting: f64,
    /// With no such queue, a slow request waits at most this many times as long as the mean one.
    pub slow_request_waits: f64,

    /// The lowest weight on the path of an objective, which it has with this much slack or more.
    pub base_weight: Weight,
    pub base_slack: Duration,
    /// An objective is taken to have at least this share of its limit as slack.
    pub min_slack: f64,

    /// An objective is tight above this share of its limit, and once other work has to be capped, that keeps it
    /// under `aim`.
    pub tight: f64,
    pub aim: f64,
    /// Other work stands still under this share of the free cores. It is capped only for a latency that is this many
    /// times what the path has then.
    pub still: f64,
    pub worthwhile: f64,
    /// In each step, other work regains this share of the free cores, times the share of the limit that is to spare.
    pub release: f64,
    /// A cap moves when it is off by this share. It rises only when that has lasted.
    pub dead_band: f64,
    pub raise_delay: Duration,

    /// A container runs away if it wants this many times its usual CPU a request, and this share of the host besides.
    pub runaway_factor: f64,
    pub runaway_share: f64,
    /// The traces of a surge would have come by then.
    pub runaway_delay: Duration,
    /// With this share of the host it starves the rest, so its weight goes back without that delay.
    pub starving_share: f64,
    /// The time constant of the usual CPU a request.
    pub usual_memory: Duration,
}

pub const TUNING: Tuning = Tuning {
    smoothing: Duration::from_secs(2),
    step: Duration::from_secs(1),
    memory: Duration::from_mins(2),
    hold: Duration::from_mins(1),

    busy: 0.85,
    heavy_waiting: 0.15,
    slow_request_waits: 4.0,

    base_weight: Weight(4096),
    base_slack: Duration::from_secs(1),
    min_slack: 0.125,

    tight: 0.5,
    aim: 0.8,
    still: 0.15,
    worthwhile: 1.1,
    release: 0.25,
    dead_band: 0.15,
    raise_delay: Duration::from_secs(2),

    runaway_factor: 3.0,
    runaway_share: 0.2,
    runaway_delay: Duration::from_secs(30),
    starving_share: 2.0 / 3.0,
    usual_memory: Duration::from_mins(5),
};
