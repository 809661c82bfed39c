//! The parts of OTLP that receiving and forwarding share.

use std::fmt;

use bytes::Bytes;

use crate::compression::Compression;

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
    pub compression: Option<Compression>,
    pub bytes: Bytes,
}

/// A gRPC message starts with a flag for compression and a 32-bit length.
pub(crate) const GRPC_PREFIX_BYTES: usize = 5;

pub(crate) fn grpc_frame(compressed: bool, message: &[u8]) -> Bytes {
    [&[u8::from(compressed)][..], &(message.len() as u32).to_be_bytes(), message].concat().into()
}
