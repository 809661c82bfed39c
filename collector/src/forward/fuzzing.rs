//! The forwarder's parsers, for `tests/fuzz/`.

use hyper::header::{HeaderName, HeaderValue};
use hyper::{HeaderMap, StatusCode};

use super::client::Reply;
use super::outcome::Outcome;
use super::translate;
use crate::decode::wire::Fields;
use crate::otlp::{Format, Payload, Signal};

pub fn translation(json: &[u8]) {
    for signal in Signal::ALL {
        let payload = Payload { signal, format: Format::Json, compression: None, bytes: json.to_vec().into() };
        let Ok(translated) = translate::to_protobuf(&payload) else { continue };
        let mut fields = Fields(&translated.bytes);
        while fields.read().expect("a translation is protobuf").is_some() {}
    }
}

/// A line for each header that is read, and then the body.
pub fn reply(bytes: &[u8]) {
    const NAMES: [&str; 5] = ["content-type", "retry-after", "grpc-status", "grpc-message", "grpc-status-details-bin"];
    let mut lines = bytes.splitn(NAMES.len() + 1, |&byte| byte == b'\n');
    let header = |(name, line)| Some((HeaderName::from_static(name), HeaderValue::from_bytes(line).ok()?));
    let headers: HeaderMap = NAMES.into_iter().zip(&mut lines).filter_map(header).collect();
    let mut reply = Reply { status: StatusCode::OK, headers, body: lines.next().unwrap_or_default().into() };
    _ = (Outcome::of_http(&reply), Outcome::of_grpc(&reply));
    reply.status = StatusCode::TOO_MANY_REQUESTS;
    assert!(matches!(Outcome::of_http(&reply), Outcome::Later { .. }));
}
