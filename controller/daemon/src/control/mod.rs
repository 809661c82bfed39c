//! The control loop, and the parts of a tick that the roles share.

mod allocator;
mod directory_feed;
mod role;
mod runner;
mod schedule;
mod trace_feed;
mod worker;

pub(crate) use self::allocator::Allocator;
pub use self::role::{Role, Tick};
pub use self::runner::ControlLoop;
pub(crate) use self::trace_feed::TraceFeed;
pub(crate) use self::worker::Worker;
pub(crate) use directory_feed::DirectoryFeed;
