//! The protocol between agents and their coordinator. `proto/cluster.proto` defines it.
//!
//! Once a second an agent's [`Link`] sends a whole [`wire::Report`] to the coordinator's [`AgentRegistry`], and gets
//! the latest budgets back. Only changes of quota are acknowledged, so either side may restart at any time.
//! Word of a surge cannot wait for that, and has calls of its own.

mod client;
mod convert;
mod delays;
mod inbox;
mod link;
mod outbox;
mod registry;
mod server;
mod surges;
pub mod wire;

pub use client::{Client, Target};
pub use convert::Invalid;
pub use link::Link;
pub use registry::{AgentRegistry, AgentState};
pub use server::{Admission, handler};
