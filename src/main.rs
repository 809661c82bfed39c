//! The `trimtab` binary: flags, configuration, reports, and the wiring from collector to controller.

mod access;
mod address;
mod allocator;
mod cli;
mod client;
mod commands;
mod config;
mod docker;
mod failure;
mod ingest;
mod logs;
mod output;
mod profile;
mod report;
mod runtime;
mod sidecar;
mod size;

use std::io::Write;
use std::process::ExitCode;

fn main() -> ExitCode {
    allocator::return_memory_at_once();
    match cli::Cli::read().run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            writeln!(std::io::stderr(), "error: {failure}").ok();
            failure.exit_code()
        }
    }
}
