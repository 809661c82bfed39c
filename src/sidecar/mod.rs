//! The running sidecar: the control loop, and the API that shows its work.

pub mod api;
mod board;
mod control;
mod history;
mod metrics;
mod push;
mod routes;
mod scribe;
pub mod services;
mod watchdog;

pub use board::Board;
pub use control::Control;
pub use push::Push;
pub use scribe::Scribe;
pub use watchdog::Watchdog;
