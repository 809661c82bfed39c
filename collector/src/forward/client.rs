//! One HTTP exchange with the backend, bounded in time and in size.

use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::{HeaderMap, Request, StatusCode};
use trimtab_http::{ClientBuilder, trusting};

use super::options::{Error, Protocol};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const EXCHANGE_TIMEOUT: Duration = Duration::from_secs(30);
/// Servers close idle connections after a minute or so, and a request that meets the closing is sent twice.
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
pub(super) const MAX_REPLY_BYTES: usize = 4 << 20;

pub(super) struct Reply {
    pub status: StatusCode,
    /// With the trailers.
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

#[derive(Clone, Debug)]
pub(super) struct Client(trimtab_http::Client);

impl Client {
    pub fn new(protocol: Protocol, uses_tls: bool, authorities: Option<&[u8]>) -> Result<Self, Error> {
        let builder = ClientBuilder {
            tls: uses_tls.then(|| trusting(authorities)).transpose()?,
            https_only: false,
            http2: protocol == Protocol::Grpc,
            no_delay: true,
            connect_timeout: Some(CONNECT_TIMEOUT),
            idle_timeout: Some(IDLE_TIMEOUT),
        };
        Ok(Self(builder.build()?))
    }

    pub async fn exchange(&self, request: Request<Full<Bytes>>) -> Result<Reply, String> {
        let exchange = async {
            let (head, mut body) = self.0.request(request).await.map_err(|error| causes(&error))?.into_parts();
            let mut reply = Reply { status: head.status, headers: head.headers, body: Vec::new() };
            while let Some(frame) = body.frame().await {
                match frame.map_err(|error| causes(&error))?.into_data() {
                    Ok(data) if reply.body.len() + data.len() > MAX_REPLY_BYTES => break,
                    Ok(data) => reply.body.extend_from_slice(&data),
                    Err(frame) => reply.headers.extend(frame.into_trailers().unwrap_or_default()),
                }
            }
            Ok(reply)
        };
        let late = |_| Err(format!("no answer within {} s", EXCHANGE_TIMEOUT.as_secs()));
        tokio::time::timeout(EXCHANGE_TIMEOUT, exchange).await.unwrap_or_else(late)
    }
}

/// The outermost error says only "client error".
fn causes(error: &dyn std::error::Error) -> String {
    let mut causes: Vec<_> =
        std::iter::successors(error.source(), |cause| cause.source()).map(|c| c.to_string()).collect();
    causes.dedup();
    let text = if causes.is_empty() { error.to_string() } else { causes.join(": ") };
    if text.contains("UnknownIssuer") {
        format!("{text}; name its authority with --forward-ca")
    } else if text.contains("invalid HTTP version") || text.contains("frame with invalid size") {
        format!("{text}; check --forward-protocol, and whether the URL should be https")
    } else {
        text
    }
}
