//! What the rules that split objectives have in common.

/// A nominal time is never taken as less than this, so that shares of it stay defined.
pub const MIN_TIME: f64 = 1e-6;

/// An operation's response time at rest, in seconds.
#[derive(Clone, Copy, Debug, Default)]
pub struct Nominal {
    pub total: f64,
    /// The part that no quota changes: externals, and local time that is known not to be CPU.
    pub fixed: f64,
    /// The externals' part of that.
    pub external: f64,
}

/// A budget while it is worked out, in seconds.
#[derive(Clone, Copy)]
pub struct Share {
    pub set_point: f64,
    pub local_set_point: f64,
    pub nominal: f64,
}

/// What a rule makes of a graph: a share for each operation that is reached, and each objective's nominal time.
pub struct Split {
    pub shares: Vec<Option<Share>>,
    pub nominal: Vec<Nominal>,
}

/// Keeps the tighter of the set point that an operation has and one that a caller or an objective asks for.
pub fn tighten(set_point: &mut Option<f64>, asked: f64) {
    *set_point = Some(set_point.map_or(asked, |had| had.min(asked)));
}
