//! `trim` across nodes. Each agent's controller has the fast loops, and the coordinator's has the slow ones.
//!
//! [`Reading`]s go up and [`Guidance`] comes down. Each replaces the one before, so either side may lose some, or
//! restart. Times are seconds on the wall clock of the container's node, which also stamps its spans.

mod agent;
mod coordinator;
mod messages;
mod remote;
mod surges;

pub(crate) use self::messages::OVERLAP;
pub use self::messages::{Guidance, Reading, Surge, TIMEOUT};
pub(crate) use self::remote::Remote;
pub use self::surges::{SurgeRouter, SurgeRoutes, Surges};
pub use crate::allowance::{Allowance, BurstAllowance};
pub use crate::throttling::{Stall, Throttle};
pub use crate::urgency::{Attainment, Measurement, ObjectiveKey, Urgency};
