//! From a plan to a report, to files for Swarm and nginx, and to a changed stack.

pub mod apply;
mod files;
mod planned;
pub mod report;
pub mod stack_override;
pub mod upstreams;

pub use self::files::{OutputError, write};
pub use self::planned::Planned;
