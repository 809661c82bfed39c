//! What the slow loop of `trim` asks of its fast loop, for one container.

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Allowance {
    /// The mean delay that throttling may add to a visit, in seconds.
    pub delay: f64,
    /// The factor on the head room that the queue model gives for that delay.
    pub correction: f64,
    /// More head room, as a share of demand.
    pub reserve: f64,
    /// Seconds of full throttling that are taken for chance.
    pub tolerance: f64,
    /// No managed container meets its requests before it does.
    pub is_first: bool,
    /// Visits to it have been seen lately.
    pub is_traced: bool,
    pub cpu_per_visit: Option<f64>,
    pub bursts: BurstAllowance,
}

/// How closely a quota has to cover work that arrives at once. The default allows the least.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct BurstAllowance {
    /// The seconds that throttling may add to a whole burst.
    pub delay: f64,
    /// The share of requests that may be slow.
    pub tail: f64,
    /// The number of seconds so far that brought visits.
    pub traced_seconds: u64,
}

/// For a container of which nothing is known.
pub(crate) const WIDE: Allowance = Allowance {
    delay: 2e-4,
    correction: 1.0,
    reserve: 0.4,
    tolerance: 0.2,
    is_first: true,
    is_traced: false,
    cpu_per_visit: None,
    bursts: BurstAllowance { delay: 0.0, tail: 0.0, traced_seconds: 0 },
};

impl Allowance {
    /// For when it is no longer kept up to date. In no respect is it narrower than it was.
    pub(crate) fn widened(self) -> Self {
        let (delay, correction) = (self.delay.min(WIDE.delay), self.correction.max(WIDE.correction));
        Self {
            delay,
            correction,
            reserve: self.reserve.max(WIDE.reserve),
            tolerance: self.tolerance.min(WIDE.tolerance),
            is_first: true,
            bursts: BurstAllowance { delay: 0.0, ..self.bursts },
            ..self
        }
    }
}
