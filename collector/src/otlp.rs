//! The parts of OTLP that receiving and forwarding share.

use std::io::Read;
use std::{fmt, io};

use bytes::Bytes;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Signal {
    Traces,
    Metrics,
    Logs,
}

impl Signal {
    pub const ALL: [Self; 3] = [Self::Traces, Self::Metrics, Self::Logs];

    pub fn http_path(self) -> &'static str {
        match self {
            Self::Traces => "/v1/traces",
            Self::Metrics => "/v1/metrics",
            Self::Logs => "/v1/logs",
        }
    }

    pub fn grpc_path(self) -> &'static str {
        match self {
            Self::Traces => "/opentelemetry.proto.collector.trace.v1.TraceService/Export",
            Self::Metrics => "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export",
            Self::Logs => "/opentelemetry.proto.collector.logs.v1.LogsService/Export",
        }
    }
}

impl fmt::Display for Signal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.http_path().trim_start_matches("/v1/"))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Protobuf,
    Json,
}

impl Format {
    pub fn media_type(self) -> &'static str {
        match self {
            Self::Protobuf => "application/x-protobuf",
            Self::Json => "application/json",
        }
    }
}

/// An export request, in the bytes that were received.
#[derive(Clone, Debug)]
pub(crate) struct Payload {
    pub signal: Signal,
    pub format: Format,
    pub gzip: bool,
    pub bytes: Bytes,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum InflateError {
    #[error(transparent)]
    Malformed(#[from] io::Error),
    #[error("it is too large once inflated")]
    TooLarge,
    #[error("there is no memory to inflate it")]
    NoMemory,
}

/// Inflates to at most `limit` bytes. Before each step, `reserve` is asked whether that many more may be used.
pub(crate) fn inflate(
    gzip: &[u8],
    limit: usize,
    mut reserve: impl FnMut(usize) -> bool,
) -> Result<Bytes, InflateError> {
    const STEP: usize = 128 << 10;
    let (mut decoder, mut plain) = (flate2::bufread::MultiGzDecoder::new(gzip), Vec::new());
    while reserve(STEP) {
        let read = decoder.by_ref().take(STEP as u64).read_to_end(&mut plain)?;
        if plain.len() > limit {
            return Err(InflateError::TooLarge);
        }
        if read < STEP {
            return Ok(plain.into());
        }
    }
    Err(InflateError::NoMemory)
}

/// A gRPC message starts with a flag for compression and a 32-bit length.
pub(crate) const GRPC_PREFIX_BYTES: usize = 5;

pub(crate) fn grpc_frame(compressed: bool, message: &[u8]) -> Bytes {
    [&[u8::from(compressed)][..], &(message.len() as u32).to_be_bytes(), message].concat().into()
}
