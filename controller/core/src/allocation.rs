//! What the core asks of a back end for one container, and what it is told in return.

use std::time::Duration;

use crate::units::{Cores, Weight};

/// One CPU setting of a container.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Setting<T> {
    /// The user's own, to the letter. That may be no setting at all.
    #[default]
    Original,
    Set(T),
}

impl<T> Setting<T> {
    pub fn or(self, original: T) -> T {
        match self {
            Self::Original => original,
            Self::Set(value) => value,
        }
    }
}

/// A container's share of the CPU. The default leaves it as the user made it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Allocation {
    /// The most that it may use: a quota on Docker, a limit on Kubernetes.
    pub cap: Setting<Cores>,
    /// Its claim on cores that others want too: shares on Docker, a request on Kubernetes.
    pub weight: Setting<Weight>,
}

/// The allocation that the kernel enforces. It trails the plan, since a write takes time and may be refused.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Applied {
    pub allocation: Allocation,
    /// Since when, on the steady clock.
    pub at: Duration,
}
