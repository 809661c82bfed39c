//! The forwarder's options, and what can be wrong with them.

use std::fmt;

use hyper::header::HeaderName;
use trimtab_http::{TlsError, TrustError};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Grpc,
    Http,
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Grpc { "gRPC" } else { "HTTP" })
    }
}

pub struct Options {
    /// A base URL, as in `OTEL_EXPORTER_OTLP_ENDPOINT`.
    pub url: String,
    /// By default gRPC for port 4317, and HTTP for any other.
    pub protocol: Option<Protocol>,
    /// Each is `NAME=VALUE`, with the value percent-encoded as in `OTEL_EXPORTER_OTLP_HEADERS`.
    pub headers: Vec<String>,
    /// Certificates in PEM, to trust beside the usual authorities.
    pub authorities: Option<Vec<u8>>,
    pub queue_bytes: usize,
}

/// No message quotes a URL or a header's value, since both can hold secrets.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("--forward needs a URL such as http://jaeger:4318, or http://jaeger:4317 for gRPC, or https://…")]
    Url,
    #[error("--forward takes no user or password in its URL; use --forward-header 'Authorization=Basic …'")]
    Credentials,
    #[error("--forward has a path or a query, which gRPC cannot carry; remove it, or set --forward-protocol http")]
    GrpcPath,
    #[error("header {0} of --forward-header is not NAME=VALUE; a comma separates headers, so write %2C for one")]
    Header(usize),
    #[error("--forward-header cannot set {0}, which trimtab sets itself")]
    ReservedHeader(HeaderName),
    #[error("--forward-ca is for an https:// URL, and --forward has http://")]
    NeedlessAuthorities,
    #[error("the file of --forward-ca does not hold certificates in PEM: {0}")]
    Authorities(#[from] TrustError),
    #[error("cannot set up TLS: {0}")]
    Tls(#[from] TlsError),
}
