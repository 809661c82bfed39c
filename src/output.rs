//! Results, which go to standard output.

use std::io::{self, ErrorKind, Write};

use serde::Serialize;

use crate::failure::{Failure, Outcome};

/// The formats that every report has.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
}

/// Prints a result, ending in one newline. A reader that has gone, such as `head`, is no error.
pub fn print(text: &str) -> Outcome {
    print_if_read(text).map(drop)
}

/// Like [`print`], and says whether there is still a reader.
pub fn print_if_read(text: &str) -> Outcome<bool> {
    match writeln!(io::stdout().lock(), "{}", text.trim_end_matches('\n')) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Failure::failed(format!("cannot write to standard output: {error}")))
        }
        outcome => Ok(outcome.is_ok()),
    }
}

pub fn json(value: &impl Serialize) -> Outcome<String> {
    serde_json::to_string_pretty(value).map_err(Failure::failed)
}
