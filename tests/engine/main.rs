//! The sidecar's image, under the overlay that users copy, on the real Docker engine. See docs/demo.md.

// Clippy exempts only the functions marked as tests, and their helpers should fail as they do.
#![allow(clippy::unwrap_used)]

mod access;
mod commands;
mod discovery;
mod end_to_end;
mod engine_faults;
mod floods;
mod harness;
mod kills;
mod limits;
mod messages;
mod others;
mod own_faults;
mod profile;
mod recovery;
mod soak;
mod state;
