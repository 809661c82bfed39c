//! What the first release promised, checked against today's binary from the outside. See README.md.

// Clippy exempts only the functions marked as tests, and their helpers should fail as they do.
#![allow(clippy::unwrap_used)]

mod agent;
mod api;
mod commands;
mod configuration;
mod coordinator;
mod exit_codes;
mod harness;
mod labels;
mod placement;
mod reports;
mod state;
