//! Why a request is refused, in the terms of both protocols. The codes decide whether the client tries again.

use hyper::StatusCode;

#[derive(Debug, thiserror::Error)]
pub(super) enum Refusal {
    #[error("{0}")]
    Malformed(String),
    #[error("the request is larger than {0} bytes; send smaller batches, or raise trimtab's --max-request")]
    TooLarge(usize),
    #[error("the request has more spans than fit in memory at once, which is about {0}; send smaller batches")]
    TooManySpans(usize),
    #[error("send the header `Authorization: Bearer TOKEN`, with the token of trimtab's --token-file")]
    Unauthorized,
    #[error("there is nothing at this path; OTLP/HTTP goes to /v1/traces, /v1/metrics or /v1/logs")]
    NoSuchPath,
    #[error("there is no such method; only Export of OTLP's TraceService, MetricsService and LogsService")]
    NoSuchMethod,
    #[error("OTLP is sent with POST")]
    NotPost,
    #[error("the Content-Type must be application/x-protobuf or application/json")]
    MediaType,
    #[error("the only compressions supported are gzip and zstd")]
    Compression,
    #[error("pages of this origin may not send spans; list it with trimtab's --cors-origin")]
    Origin,
    #[error("trimtab is overloaded or stopping; try again")]
    Unavailable,
    #[error("the request's body did not arrive in full")]
    Incomplete,
    #[error("--forward leads back to this same trimtab; point it at the tracing backend")]
    Loop,
}

impl Refusal {
    pub fn http_status(&self) -> StatusCode {
        match self {
            Self::Malformed(_) => StatusCode::BAD_REQUEST,
            Self::TooLarge(_) | Self::TooManySpans(_) => StatusCode::PAYLOAD_TOO_LARGE,
            Self::Unauthorized => StatusCode::UNAUTHORIZED,
            Self::NoSuchPath | Self::NoSuchMethod => StatusCode::NOT_FOUND,
            Self::NotPost => StatusCode::METHOD_NOT_ALLOWED,
            Self::MediaType | Self::Compression => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Self::Origin => StatusCode::FORBIDDEN,
            Self::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            Self::Incomplete => StatusCode::REQUEST_TIMEOUT,
            Self::Loop => StatusCode::LOOP_DETECTED,
        }
    }

    pub fn grpc_code(&self) -> u16 {
        const INVALID_ARGUMENT: u16 = 3;
        const DEADLINE_EXCEEDED: u16 = 4;
        const PERMISSION_DENIED: u16 = 7;
        const RESOURCE_EXHAUSTED: u16 = 8;
        const FAILED_PRECONDITION: u16 = 9;
        const UNIMPLEMENTED: u16 = 12;
        const UNAVAILABLE: u16 = 14;
        const UNAUTHENTICATED: u16 = 16;
        match self {
            Self::Malformed(_) => INVALID_ARGUMENT,
            Self::TooLarge(_) | Self::TooManySpans(_) => RESOURCE_EXHAUSTED,
            Self::Unauthorized => UNAUTHENTICATED,
            Self::NoSuchPath | Self::NoSuchMethod | Self::NotPost | Self::MediaType | Self::Compression => {
                UNIMPLEMENTED
            }
            Self::Origin => PERMISSION_DENIED,
            Self::Unavailable => UNAVAILABLE,
            Self::Incomplete => DEADLINE_EXCEEDED,
            Self::Loop => FAILED_PRECONDITION,
        }
    }
}
