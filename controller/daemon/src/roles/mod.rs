//! What each kind of process does in the control loop. A sidecar does the work of an agent and of a coordinator.

mod agent;
mod coordinator;
mod listings;
mod sidecar;

pub use self::agent::Agent;
pub use self::coordinator::Coordinator;
pub use self::sidecar::Sidecar;
