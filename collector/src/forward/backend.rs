//! Where requests go, and with which headers.

use std::fmt;
use std::hash::{BuildHasher, RandomState};

use http_body_util::Full;
use hyper::header::{self, HeaderMap, HeaderName, HeaderValue};
use hyper::{Method, Request, Uri};
use percent_encoding::percent_decode_str;

use super::client::Client;
use super::options::{Error, Options, Protocol};
use super::outcome::Outcome;
use crate::otlp::{Payload, Signal, grpc_frame};

const GRPC_PORT: u16 = 4317;
/// These describe the body or the connection, so trimtab sets them itself.
const RESERVED_HEADERS: [&str; 8] = [
    "connection",
    "content-encoding",
    "content-length",
    "content-type",
    "grpc-encoding",
    "te",
    "transfer-encoding",
    "via",
];

#[derive(Clone, Debug)]
pub struct Backend {
    pub(super) protocol: Protocol,
    pub(super) queue_bytes: usize,
    /// Without the query, which may hold a key.
    base: String,
    uris: Vec<Uri>,
    headers: HeaderMap,
    client: Client,
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.base)
    }
}

impl Backend {
    /// Checks the options, and makes no connection.
    pub fn new(options: Options) -> Result<Self, Error> {
        let url: Uri = options.url.trim().parse().map_err(|_| Error::Url)?;
        let (Some(scheme @ ("http" | "https")), Some(authority)) = (url.scheme_str(), url.authority()) else {
            return Err(Error::Url);
        };
        if authority.as_str().contains('@') {
            return Err(Error::Credentials);
        }
        if authority.host().is_empty() || (authority.port_u16().is_none() && authority.host() != authority.as_str()) {
            return Err(Error::Url);
        }
        if scheme == "http" && options.authorities.is_some() {
            return Err(Error::NeedlessAuthorities);
        }
        // People paste the URL of the traces endpoint.
        let path = url.path().trim_end_matches('/').trim_end_matches(Signal::Traces.http_path());
        let query = url.query().map_or(String::new(), |query| format!("?{query}"));
        let by_port = if authority.port_u16() == Some(GRPC_PORT) { Protocol::Grpc } else { Protocol::Http };
        let protocol = options.protocol.unwrap_or(by_port);
        if protocol == Protocol::Grpc && !(path.is_empty() && query.is_empty()) {
            return Err(Error::GrpcPath);
        }

        let base = format!("{scheme}://{authority}{path}");
        let uri = |signal: Signal| {
            let path = if protocol == Protocol::Grpc { signal.grpc_path() } else { signal.http_path() };
            format!("{base}{path}{query}").parse().map_err(|_| Error::Url)
        };
        Ok(Self {
            protocol,
            queue_bytes: options.queue_bytes,
            uris: Signal::ALL.into_iter().map(uri).collect::<Result<_, _>>()?,
            headers: headers(&options.headers)?,
            client: Client::new(protocol, scheme == "https", options.authorities.as_deref())?,
            base,
        })
    }

    pub(super) fn has_sent(&self, request: &HeaderMap) -> bool {
        let ours = self.headers.get(header::VIA).map(HeaderValue::as_bytes);
        // A proxy on the way adds itself after us.
        ours.zip(request.get(header::VIA)).is_some_and(|(ours, via)| via.as_bytes().starts_with(ours))
    }

    pub(super) async fn send(&self, payload: &Payload) -> Outcome {
        let mut headers = self.headers.clone();
        let mut set = |name, value| headers.insert(HeaderName::from_static(name), HeaderValue::from_static(value));
        let (body, encoding_header) = match self.protocol {
            Protocol::Grpc => {
                set("content-type", "application/grpc");
                set("te", "trailers");
                (grpc_frame(payload.compression.is_some(), &payload.bytes), "grpc-encoding")
            }
            Protocol::Http => {
                set("content-type", payload.format.media_type());
                (payload.bytes.clone(), "content-encoding")
            }
        };
        if let Some(compression) = payload.compression {
            set(encoding_header, compression.name());
        }
        let mut request = Request::new(Full::new(body));
        *request.method_mut() = Method::POST;
        *request.uri_mut() = self.uris[payload.signal as usize].clone();
        *request.headers_mut() = headers;
        match self.client.exchange(request).await {
            Ok(reply) if self.protocol == Protocol::Grpc => Outcome::of_grpc(&reply),
            Ok(reply) => Outcome::of_http(&reply),
            Err(cause) => Outcome::Later { cause, after: None },
        }
    }
}

fn headers(given: &[String]) -> Result<HeaderMap, Error> {
    let mut headers = HeaderMap::new();
    for (number, header) in (1..).zip(given) {
        let parsed = header.split_once('=').and_then(|(name, value)| {
            let value: Vec<u8> = percent_decode_str(value.trim()).collect();
            HeaderName::try_from(name.trim()).ok().zip(HeaderValue::try_from(value).ok())
        });
        let (name, mut value) = parsed.ok_or(Error::Header(number))?;
        if RESERVED_HEADERS.contains(&name.as_str()) {
            return Err(Error::ReservedHeader(name));
        }
        value.set_sensitive(true);
        headers.try_append(name, value).map_err(|_| Error::Header(number))?;
    }
    let agent = HeaderValue::from_static(concat!("trimtab/", env!("CARGO_PKG_VERSION")));
    headers.entry(header::USER_AGENT).or_insert(agent);
    let via = HeaderValue::try_from(format!("1.1 trimtab-{:016x}", RandomState::new().hash_one(())));
    headers.extend(via.map(|via| (header::VIA, via)));
    Ok(headers)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn traces_uri(url: &str) -> Result<String, Error> {
        let options =
            Options { url: url.into(), protocol: None, headers: Vec::new(), authorities: None, queue_bytes: 1 };
        Ok(Backend::new(options)?.uris[0].to_string())
    }

    #[test]
    fn the_signal_is_added_to_the_base() {
        for (url, expected) in [
            ("http://backend:4318", "http://backend:4318/v1/traces"),
            ("http://backend/otlp/?key=1", "http://backend/otlp/v1/traces?key=1"),
            ("http://[::1]/v1/traces", "http://[::1]/v1/traces"),
            ("http://backend:4317", "http://backend:4317/opentelemetry.proto.collector.trace.v1.TraceService/Export"),
        ] {
            assert_eq!(traces_uri(url).unwrap(), expected);
        }
        for url in ["backend:4318", "ftp://backend", "http://:4318", "http://backend:99999", "http://b:4317/otlp"] {
            assert!(traces_uri(url).is_err(), "{url}");
        }
    }
}
