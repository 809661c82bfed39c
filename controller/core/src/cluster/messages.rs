//! What an agent and its coordinator tell each other.

use std::collections::BTreeSet;
use std::time::Duration;

use trimtab_graph::Name;

use crate::allowance::Allowance;
use crate::recommend::RecentUsage;
use crate::throttling::Throttle;
use crate::urgency::Urgency;
use crate::{ContainerId, Cores, Headroom};

/// How long either side trusts the other's last message.
pub const TIMEOUT: Duration = Duration::from_secs(10);
/// The seconds of history in a reading: enough that two in a row may be lost.
pub(crate) const OVERLAP: f64 = 3.5;

/// What an agent's fast loop has found about one container.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reading {
    pub id: ContainerId,
    pub demand: Cores,
    /// The seconds of CPU in which its work arrives at once.
    pub burstiness: f64,
    pub throttles: Vec<Throttle>,
    /// Where requests enter: times, and the seconds that a request then waited to be accepted.
    pub waits: Vec<(f64, f64)>,
    pub usage: RecentUsage,
}

/// One container's budget, in the terms of the fast loop.
#[derive(Clone, Debug, PartialEq)]
pub struct Guidance {
    pub id: ContainerId,
    /// The name that its spans give it.
    pub service: Name,
    pub allowance: Allowance,
    pub headroom: Headroom,
    pub urgency: Urgency,
    pub is_entry: bool,
    /// The other services on its node that its requests bring work to.
    pub downstream: BTreeSet<Name>,
}

/// A rise in demand.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Surge {
    /// How long ago it began.
    pub seconds: f64,
    pub factor: f64,
}

impl Surge {
    pub(crate) fn steeper(self, other: Self) -> Self {
        if self.factor > other.factor { self } else { other }
    }
}
