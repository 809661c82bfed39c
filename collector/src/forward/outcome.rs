//! What a backend's reply means, by the OTLP specification.

use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use hyper::header::{CONTENT_TYPE, RETRY_AFTER};
use percent_encoding::percent_decode_str;

use super::client::{MAX_REPLY_BYTES, Reply};
use crate::compression::Compression;
use crate::decode::wire::{Fields, Value};
use crate::otlp::GRPC_PREFIX_BYTES;

/// How much of the backend's message is logged.
const MAX_QUOTED_CHARS: usize = 200;

#[derive(Debug, PartialEq)]
pub(super) enum Outcome {
    Delivered,
    /// In whole or in part. It must not be sent again.
    Refused(String),
    Later {
        cause: String,
        after: Option<Duration>,
    },
}

impl Outcome {
    pub fn of_http(reply: &Reply) -> Self {
        let media_type = text(reply, CONTENT_TYPE.as_str()).to_ascii_lowercase();
        let json = serde_json::from_slice::<serde_json::Value>(&reply.body).ok();
        match (reply.status.as_u16(), json) {
            // A backend's user interface answers any path with its front page.
            (200..300, None) if media_type.starts_with("text/html") && !reply.body.is_empty() => {
                Self::Refused("it answers with a web page, so this is not its OTLP port".into())
            }
            (200..300, Some(json)) => of_json_response(&json),
            (200..300, None) => of_response(&reply.body),
            (status, json) => {
                let message = match &json {
                    Some(json) => json["message"].as_str().map_or(&reply.body[..], str::as_bytes),
                    None if media_type.contains("protobuf") => bytes(&reply.body, 2),
                    None => &reply.body,
                };
                let cause = format!("HTTP {}{}", reply.status, quoted(message));
                match status {
                    429 | 502..=504 => Self::Later { cause, after: retry_after(text(reply, RETRY_AFTER.as_str())) },
                    _ => Self::Refused(cause),
                }
            }
        }
    }

    pub fn of_grpc(reply: &Reply) -> Self {
        const RESOURCE_EXHAUSTED: u32 = 8;
        /// CANCELLED, DEADLINE_EXCEEDED, ABORTED, OUT_OF_RANGE, UNAVAILABLE and DATA_LOSS.
        const RETRYABLE: [u32; 6] = [1, 4, 10, 11, 14, 15];
        let Ok(code) = text(reply, "grpc-status").parse::<u32>() else {
            let no_status = || Self::Refused("its answer is not gRPC; check --forward-protocol".into());
            return if reply.status.is_success() { no_status() } else { Self::of_http(reply) };
        };
        if code == 0 {
            let message = reply.body.get(GRPC_PREFIX_BYTES..).unwrap_or_default();
            return match reply.body.first() {
                Some(1) => {
                    of_response(&Compression::Gzip.inflate(message, MAX_REPLY_BYTES, |_| true).unwrap_or_default())
                }
                _ => of_response(message),
            };
        }
        let message: Vec<u8> = percent_decode_str(text(reply, "grpc-message")).collect();
        let cause = format!("gRPC status {code}{}", quoted(&message));
        let after = retry_info(text(reply, "grpc-status-details-bin"));
        if RETRYABLE.contains(&code) || (code == RESOURCE_EXHAUSTED && after.is_some()) {
            Self::Later { cause, after }
        } else {
            Self::Refused(cause)
        }
    }
}

fn text<'a>(reply: &'a Reply, header: &str) -> &'a str {
    reply.headers.get(header).and_then(|value| value.to_str().ok()).unwrap_or_default().trim()
}

/// An `Export…ServiceResponse`, which is alike for all signals.
fn of_response(response: &[u8]) -> Outcome {
    let partial = bytes(response, 1);
    of_partial_success(number(partial, 1), bytes(partial, 2))
}

fn of_json_response(response: &serde_json::Value) -> Outcome {
    let partial = &response["partialSuccess"];
    let counts = ["rejectedSpans", "rejectedDataPoints", "rejectedLogRecords"].map(|key| &partial[key]);
    let rejected = counts.iter().find_map(|count| count.as_u64().or_else(|| count.as_str()?.parse().ok()));
    of_partial_success(rejected.unwrap_or(0), partial["errorMessage"].as_str().unwrap_or_default().as_bytes())
}

fn of_partial_success(rejected: u64, message: &[u8]) -> Outcome {
    if rejected == 0 {
        Outcome::Delivered
    } else {
        Outcome::Refused(format!("{rejected} of its items were rejected{}", quoted(message)))
    }
}

/// Seconds, or a date.
fn retry_after(value: &str) -> Option<Duration> {
    let until_date = || httpdate::parse_http_date(value).ok()?.duration_since(SystemTime::now()).ok();
    value.parse().ok().map(Duration::from_secs).or_else(until_date)
}

/// The delay of a `google.rpc.RetryInfo` among the details of a `google.rpc.Status`.
fn retry_info(details: &str) -> Option<Duration> {
    let status = STANDARD_NO_PAD.decode(details.trim_end_matches('=')).ok()?;
    let mut status = Fields(&status);
    let mut details = std::iter::from_fn(|| status.find(3).ok()?);
    let info = bytes(details.find(|any| bytes(any, 1).ends_with(b"google.rpc.RetryInfo"))?, 2);
    let delay = bytes(info, 1);
    Some(Duration::from_secs(number(delay, 1)).saturating_add(Duration::from_nanos(number(delay, 2))))
}

/// A field that is absent or malformed is empty: the status has already said what matters.
fn bytes(message: &[u8], field: u64) -> &[u8] {
    Fields(message).find(field).ok().flatten().unwrap_or_default()
}

fn number(message: &[u8], wanted: u64) -> u64 {
    let mut fields = Fields(message);
    let found = std::iter::from_fn(|| fields.read().ok()?).find(|(field, _)| *field == wanted);
    if let Some((_, Value::Varint(number))) = found { number } else { 0 }
}

/// Only for debugging, since a backend may repeat the credentials or the attributes that it refuses.
fn quoted(message: &[u8]) -> String {
    let message: String = String::from_utf8_lossy(message).trim().chars().take(MAX_QUOTED_CHARS).collect();
    if message.is_empty() || !tracing::enabled!(tracing::Level::DEBUG) {
        String::new()
    } else {
        format!(": {message:?}")
    }
}

#[cfg(test)]
mod tests {
    use hyper::StatusCode;

    use super::*;
    use crate::decode::wire::{put_bytes, put_number};

    fn reply(status: u16, headers: &[(&'static str, &str)], body: &[u8]) -> Reply {
        let headers = headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect();
        Reply { status: StatusCode::from_u16(status).unwrap(), headers, body: body.into() }
    }

    fn delay(outcome: Outcome) -> Option<Option<Duration>> {
        if let Outcome::Later { after, .. } = outcome { Some(after) } else { None }
    }

    #[test]
    fn only_the_listed_codes_are_retried() {
        let http = (200..600).filter(|&status| delay(Outcome::of_http(&reply(status, &[], b""))).is_some());
        assert_eq!(http.collect::<Vec<_>>(), [429, 502, 503, 504]);
        let of_code = |code: &u8| Outcome::of_grpc(&reply(200, &[("grpc-status", &code.to_string())], b""));
        assert_eq!((0..=16).filter(|code| delay(of_code(code)).is_some()).collect::<Vec<_>>(), [1, 4, 10, 11, 14, 15]);
    }

    #[test]
    fn the_backend_sets_the_delay() {
        let after = |value: &str| delay(Outcome::of_http(&reply(429, &[("retry-after", value)], b""))).unwrap();
        assert_eq!(after("7"), Some(Duration::from_secs(7)));
        let in_an_hour = httpdate::fmt_http_date(SystemTime::now() + Duration::from_secs(3600));
        assert!((3500..=3600).contains(&after(&in_an_hour).unwrap().as_secs()));

        let [mut duration, mut info, mut any, mut status] = Default::default();
        put_number(&mut duration, 1, 2);
        put_number(&mut duration, 2, 500_000_000);
        put_bytes(&mut info, 1, &duration);
        put_bytes(&mut any, 1, b"type.googleapis.com/google.rpc.RetryInfo");
        put_bytes(&mut any, 2, &info);
        put_bytes(&mut status, 3, &any);
        let headers = [("grpc-status", "8"), ("grpc-status-details-bin", &STANDARD_NO_PAD.encode(status))];
        assert_eq!(delay(Outcome::of_grpc(&reply(200, &headers, b""))), Some(Some(Duration::from_millis(2500))));
    }

    #[test]
    fn a_success_can_still_be_a_loss() {
        let lost = Outcome::Refused("3 of its items were rejected".into());
        let json = br#"{"partialSuccess":{"rejectedLogRecords":"3","errorMessage":"old"}}"#;
        assert_eq!(Outcome::of_http(&reply(200, &[], json)), lost);
        assert_eq!(
            Outcome::of_grpc(&reply(200, &[("grpc-status", "0")], b"\0\0\0\0\x09\n\x07\x08\x03\x12\x03old")),
            lost
        );
        assert_eq!(Outcome::of_http(&reply(200, &[], b"\n\x05\x12\x03old")), Outcome::Delivered);
        assert!(matches!(
            Outcome::of_http(&reply(200, &[("content-type", "text/html")], b"<html>")),
            Outcome::Refused(_)
        ));
    }
}
