//! Where the reading of a file stopped, and why.

use std::{fmt, io};

use crate::compression::InflateError;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Place {
    /// Both count from 1, and the column in bytes of UTF-8.
    Text {
        line: usize,
        column: usize,
    },
    /// After decompression.
    Byte(u64),
    End,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text { line, column } => write!(f, "line {line}, column {column}"),
            Self::Byte(offset) => write!(f, "byte {offset}"),
            Self::End => f.write_str("the end"),
        }
    }
}

/// How a file of spans ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Whole,
    /// In the middle of the record that starts here, which was skipped.
    CutShort(Place),
}

const FORMATS: &str =
    "trimtab reads OTLP (JSON, JSON Lines, protobuf), Jaeger JSON, Zipkin v2 JSON and Tempo's exports";

#[derive(Debug, thiserror::Error)]
pub(super) enum Cause {
    #[error("cannot be read: {0}")]
    Io(#[from] io::Error),
    #[error("the file is empty, so it has no spans")]
    Empty,
    #[error("this is not a trace export; {FORMATS}")]
    NotTraces,
    #[error("{0}")]
    Unsupported(&'static str),
    #[error("{0}")]
    Json(String),
    #[error("not OTLP protobuf: {0}")]
    Protobuf(String),
    #[error("a record is not valid {0}: {1}")]
    Packed(&'static str, InflateError),
    #[error("the file is cut short here, before any whole record of spans; export it again")]
    CutShort,
    #[error("no spans from start to end; {FORMATS}, and skips metrics and logs")]
    NoSpans,
    #[error("no valid spans: all {0} have a missing or malformed trace id or span id")]
    OnlyInvalid(u64),
}

impl Cause {
    pub fn at(self, place: Place) -> Error {
        Error { place: Some(place), cause: self }
    }
}

/// Its message has the place and the cause. The caller knows the file's name.
#[derive(Debug)]
pub struct Error {
    place: Option<Place>,
    cause: Cause,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.place {
            Some(place) => write!(f, "{place}: {}", self.cause),
            None => self.cause.fmt(f),
        }
    }
}

impl std::error::Error for Error {}

impl From<Cause> for Error {
    fn from(cause: Cause) -> Self {
        Self { place: None, cause }
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Cause::Io(error).into()
    }
}
