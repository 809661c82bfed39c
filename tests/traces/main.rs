//! Traces through the binary: from files with `analyze`, over the wire with `run`, and on to a backend.

#![cfg(test)]

mod access;
mod bounds;
#[path = "../browser/mod.rs"]
mod browser;
mod cases;
mod command_line;
mod compression;
mod dashboard;
mod declared;
mod diagnosis;
mod files;
mod formats;
mod forwarding;
mod harness;
mod metrics;
mod model;
mod names;
mod protocol;
mod reports;
mod rules;
mod sdks;
mod steering;
mod typing;
