//! Traces through the binary: from files with `analyze`, over the wire with `run`, and on to a backend.

#![cfg(test)]

mod access;
mod bounds;
mod cases;
mod declared;
mod files;
mod formats;
mod forwarding;
mod harness;
mod model;
mod protocol;
mod reports;
mod sdks;
