//! The control loop, on a fake engine and a fake collector.

// Clippy exempts only the functions marked as tests, and their helpers should fail as they do.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod coordinator;
mod fake_backend;
mod harness;
mod stalls;
mod untraced;
