//! What the traces say of one container: which objectives wait for it, and how they are doing.

use std::time::Duration;

use trimtab_graph::Name;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Urgency {
    pub objectives: Vec<Attainment>,
    /// The recent graph has its service. If it has not, no objectives may only mean that the stack is quiet.
    pub is_in_graph: bool,
    /// A more urgent objective waits for something that is not managed, and that a raised weight here would outrank.
    pub keeps_own_weight: bool,
    /// Its visits a second. For one that no trace shows, those that enter the stack. An agent may not have heard.
    pub visit_rate: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ObjectiveKey {
    pub service: Name,
    pub limit: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Attainment {
    pub key: ObjectiveKey,
    /// It stands until more requests come.
    pub latest: Option<Measurement>,
}

/// The objective's statistic of the requests that began between two times, which are seconds on the wall clock.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Measurement {
    pub latency: Duration,
    pub from: f64,
    pub to: f64,
}
