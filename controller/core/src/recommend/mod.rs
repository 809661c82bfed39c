//! Fixed quotas that would have met the objectives. `docs/operations.md` has the method.

mod bursts;
mod controller;
mod evidence;
mod limits;
mod recorder;
mod replay;
mod sufficiency;
mod traffic;
mod usage;

pub use self::evidence::{Evidence, Record};
pub use self::limits::{Basis, Fixed, Recommendation, Verdict};
pub(crate) use self::recorder::Recorder;
pub use self::recorder::RunSoFar;
pub use self::replay::MARGIN;
pub use self::sufficiency::{Refusal, Shortfall};
