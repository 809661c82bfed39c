//! The figures of `trim` that were chosen and not derived. They are no settings: the benchmarks hold for these values.

use std::time::Duration;

use crate::Cores;

/// Figures of the type `f64` have no unit. Each is a factor, a share of what its comment names, or a test's threshold.
pub struct Tuning {
    /// The window in which people judge an objective, and over which recent usage is averaged.
    pub window: Duration,
    /// Usage below this is idleness.
    pub idle: Cores,

    /// Usage older than this is forgotten, even with no change of level.
    pub demand_horizon: Duration,
    /// The log-likelihood ratio at which a difference in usage counts as a change of level.
    pub change_threshold: f64,
    /// A busy host, or a caller that collects its garbage, holds work back for about this long.
    pub stall: Duration,
    /// A fall in usage that is younger than this may be a pause, and lowers no quota.
    pub pause: Duration,
    /// The CPU time that is taken to arrive at once, until that has been measured.
    pub initial_burstiness: Duration,

    /// Unbroken throttling that is put down to chance: where requests first meet a managed container, and behind it.
    pub first_tolerance: Duration,
    pub tolerance: Duration,
    /// Each probe that finds no surge multiplies that time by this, up to a bound. One factor fades in `backoff_memory`.
    pub backoff: f64,
    pub max_backoff: f64,
    pub backoff_memory: Duration,
    /// A probe multiplies the quota by this, for this long.
    pub probe_factor: f64,
    pub probe_time: Duration,
    /// Usage above this share of the quota can be a surge.
    pub surge_share: f64,
    /// A surge is given its own size times this margin, up to this factor, for the time in which its size shows.
    pub surge_margin: f64,
    pub max_surge_factor: f64,
    pub surge_time: Duration,
    /// The factor on the head room where counters come too seldom to catch a queue early.
    pub slow_sensor_factor: f64,

    /// An error under this share of the quota is no reason to write.
    pub dead_band: f64,
    /// The relative error, summed over time, that is worth a write.
    pub shortfall_per_write: Duration,
    pub excess_per_write: Duration,

    /// A burst begins at this factor of the usage before it. That and the usage after it are means over `burst_context`.
    pub burst_factor: f64,
    pub burst_context: Duration,
    /// What lasts longer is a change of level.
    pub max_burst: Duration,
    /// Among steady traffic a burst has to pass this log-likelihood ratio, and to follow another within this time.
    pub burst_threshold: f64,
    pub burst_repeat: Duration,
    /// A burst that is seen once is covered for twice this time.
    pub burst_half_life: Duration,
    /// The seconds with requests after which a quiet service leaves its ceiling.
    pub min_evidence: u32,
    /// The margin on a burst is this, divided by the number of those seconds.
    pub early_margin: f64,
    /// The share of requests that may be slow where there is no objective, and where the objective is a mean.
    pub min_tail: f64,
    pub tail_of_mean: f64,

    /// After this long with no visit, the traces of a busy container count as stopped.
    pub silence: Duration,
    /// The slow loops step no more often than this, and only after so many visits or requests.
    pub step: Duration,
    pub step_visits: u32,
    pub step_requests: usize,
    /// Traces that take longer than this to make a step would report a miss too late to steer close by.
    pub max_step: Duration,
    /// The share of a step's figure that enters the CPU per visit, at the least, and the claim on the slack.
    pub cpu_gain: f64,
    pub claim_gain: f64,
    /// The first container has to see a surge early, so it uses only this share of its budget.
    pub first_budget_share: f64,
    /// The first container also smooths the traffic of the others, whose head room is multiplied by this.
    pub downstream_factor: f64,
    /// The mean delay that throttling may add to a visit that no objective reaches.
    pub delay_without_objective: Duration,
    /// With this share of its visits late, the queue model does not fit a container.
    pub misfit_share: f64,
    /// The steps of the logarithm of the factor that corrects such a model, and its bound.
    pub correction_rise: f64,
    pub correction_fall: f64,
    pub max_correction: f64,

    /// The objective's statistic is steered to this share of the way from its unthrottled value to the limit.
    pub aim: f64,
    /// The change in the logarithm of the share of the slack for a good step. A bad step undoes so many, at the most.
    pub share_gain: f64,
    pub max_setback: f64,
    /// A miss counts as this many near misses.
    pub miss_weight: f64,
    /// The first and the lowest share of the slack, as factors of the cautious one.
    pub initial_share: f64,
    pub min_share: f64,
    /// The slack is at least this share of the limit.
    pub min_slack: f64,
    /// The share of the unthrottled statistic that is remembered from one step to the next.
    pub tail_memory: f64,
    /// The reserve, in shares of the demand: at first, after a step that missed, and after one that held.
    pub initial_reserve: f64,
    pub reserve_rise: f64,
    pub reserve_fall: f64,
    pub reserve_fall_after_miss: f64,
    pub max_reserve: f64,
}

const fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

pub const TUNING: Tuning = Tuning {
    window: ms(30_000),
    idle: Cores(0.01),

    demand_horizon: ms(60_000),
    change_threshold: 7.0,
    stall: ms(250),
    pause: ms(10_000),
    initial_burstiness: ms(20),

    first_tolerance: ms(150),
    tolerance: ms(220),
    backoff: 1.3,
    max_backoff: 2.8,
    backoff_memory: ms(60_000),
    probe_factor: 2.5,
    probe_time: ms(150),
    surge_share: 0.85,
    surge_margin: 1.3,
    max_surge_factor: 4.0,
    surge_time: ms(700),
    slow_sensor_factor: 1.3,

    dead_band: 0.025,
    shortfall_per_write: ms(150),
    excess_per_write: ms(1000),

    burst_factor: 1.5,
    burst_context: ms(3000),
    max_burst: ms(5000),
    burst_threshold: 20.0,
    burst_repeat: Duration::from_mins(5),
    burst_half_life: Duration::from_hours(84),
    min_evidence: 8,
    early_margin: 2.0,
    min_tail: 0.01,
    tail_of_mean: 0.05,

    silence: ms(45_000),
    step: ms(5000),
    step_visits: 5,
    step_requests: 30,
    max_step: ms(90_000),
    cpu_gain: 0.2,
    claim_gain: 0.01,
    first_budget_share: 0.5,
    downstream_factor: 0.9,
    delay_without_objective: ms(2),
    misfit_share: 0.75,
    correction_rise: 0.4,
    correction_fall: 0.1,
    max_correction: 8.0,

    aim: 0.38,
    share_gain: 0.05,
    max_setback: 6.0,
    miss_weight: 2.0,
    initial_share: 0.4,
    min_share: 1.0 / 30.0,
    min_slack: 0.15,
    tail_memory: 0.97,
    initial_reserve: 0.12,
    reserve_rise: 0.16,
    reserve_fall: 0.0015,
    reserve_fall_after_miss: 0.001,
    max_reserve: 1.0,
};
