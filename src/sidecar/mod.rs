//! The running sidecar: the control loop, and the API that shows its work.

pub mod api;
mod board;
mod control;
mod scribe;
pub mod services;
mod watchdog;

pub use board::Board;
pub use control::Control;
pub use scribe::Scribe;
pub use watchdog::Watchdog;
