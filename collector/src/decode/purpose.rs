//! Tells health checks and streams from requests. A request taken for one is lost to the controller, so the rules
//! are narrow: `/health/live` is a probe, and `/patients/{id}/health` is not.

use super::naming::{is_unrouted_path, method};
use super::{Attribute, SpanFields};
use crate::Settings;
use crate::span::Purpose;

const PROBE_AGENTS: [&str; 6] =
    ["kube-probe/", "Prometheus/", "ELB-HealthChecker/", "GoogleHC/", "Consul Health Check", "Envoy/HC"];
/// These mean a probe at the end of any path.
const PROBES_ANYWHERE: [&str; 7] =
    ["healthz", "readyz", "livez", "startupz", "healthcheck", "health-check", "health_check"];
/// These mean a probe with nothing but [`MOUNTS`] before them.
const PROBES: [&str; 9] = ["health", "healthy", "ready", "readiness", "liveness", "alive", "ping", "live", "up"];
const PROBE_DETAILS: [&str; 6] = ["check", "status", "startup", "started", "db", "deep"];
const SCRAPES: [&str; 2] = ["metrics", "prometheus"];
const MOUNTS: [&str; 9] = ["-", "q", "actuator", "internal", "admin", "manage", "management", "status", "stats"];

const STREAMS: [&str; 7] =
    ["eventstream", "websocket", "longpoll", "long-poll", "long_poll", "/socket.io", "serverreflectioninfo"];
const STREAM_WORDS: [&str; 11] =
    ["stream", "streaming", "watch", "subscribe", "poll", "polling", "events", "sse", "ws", "listen", "updates"];

/// What the attributes say. They differ from span to span, so this runs for each and must be cheap.
pub(super) fn of_attributes(span_fields: &SpanFields<'_>, only_reads: bool) -> Purpose {
    let agent = span_fields.get(Attribute::UserAgent);
    let path = [Attribute::Route, Attribute::Path, Attribute::Url].map(|attribute| span_fields.get(attribute));
    if PROBE_AGENTS.iter().any(|probe| agent.starts_with(probe.as_bytes()))
        || span_fields.rpc_service() == b"grpc.health.v1.Health"
        || (only_reads && path.into_iter().any(|it| !it.is_empty() && is_probe_path(it)))
        // Its operation's name will not show the path.
        || (only_reads && is_unrouted_path(span_fields) && span_fields.name.split(|&b| b == b' ').any(is_probe_path))
    {
        Purpose::HealthCheck
    } else if span_fields.get(Attribute::Status) == b"101"
        || span_fields.get(Attribute::ContentType).starts_with(b"text/event-stream")
    {
        Purpose::Stream
    } else if (path[0].is_empty() || path[0].contains(&b'*')) && ends_like_a_stream(path[1]) {
        Purpose::PerhapsStream
    } else {
        Purpose::Request
    }
}

fn ends_like_a_stream(target: &[u8]) -> bool {
    if target.is_empty() {
        return false;
    }
    let path = &target[..memchr::memchr(b'?', target).unwrap_or(target.len())];
    path.rsplit(|&b| b == b'/').find(|segment| !segment.is_empty()).is_some_and(|last| is(last, &STREAM_WORDS))
}

pub(super) fn only_reads(span_fields: &SpanFields<'_>) -> bool {
    is_read(method(span_fields).unwrap_or(b"GET"))
}

fn is_read(method: &[u8]) -> bool {
    method.eq_ignore_ascii_case(b"GET") || method.eq_ignore_ascii_case(b"HEAD")
}

/// Adds what the operation's name and the user say. This runs once for each name.
pub(super) fn decide(operation: &str, by_attributes: Purpose, only_reads: bool, settings: &Settings) -> Purpose {
    let listed = |patterns: &[String]| patterns.iter().any(|pattern| matches(pattern, operation));
    if listed(&settings.keep) {
        return Purpose::Kept;
    }
    if listed(&settings.ignore) {
        return Purpose::Ignored;
    }
    let lower = operation.to_ascii_lowercase();
    let target = lower.split_once(" /").map_or(lower.as_str(), |(_, path)| path);
    let is_path = lower.starts_with('/') || target.len() < lower.len();
    if by_attributes == Purpose::HealthCheck
        || lower.contains("grpc.health.v1.health")
        || (only_reads && is_path && is_probe_path(target.as_bytes()))
        || PROBES_ANYWHERE.contains(&target)
    {
        if settings.keep_health_checks { Purpose::Request } else { Purpose::HealthCheck }
    } else if settings.keep_streams {
        Purpose::AnyLength
    } else if by_attributes == Purpose::Stream || STREAMS.iter().any(|mark| lower.contains(mark)) {
        Purpose::Stream
    } else if by_attributes == Purpose::PerhapsStream
        || words(operation).split(' ').any(|word| STREAM_WORDS.contains(&word))
    {
        Purpose::PerhapsStream
    } else {
        Purpose::Request
    }
}

/// The purpose of a visit that is named after the route of an inner span, from that of its entry span.
pub(crate) fn of_renamed(operation: &str, method: &str, of_entry: Purpose, settings: &Settings) -> Purpose {
    match (of_entry, decide(operation, Purpose::Request, is_read(method.as_bytes()), settings)) {
        (_, Purpose::Request) => of_entry,
        (Purpose::Request | Purpose::AnyLength | Purpose::PerhapsStream, by_name) | (_, by_name @ Purpose::Kept) => {
            by_name
        }
        _ => of_entry,
    }
}

/// Takes a path or a whole URL.
fn is_probe_path(target: &[u8]) -> bool {
    let is_api = |segment: &[u8]| matches!(segment, b"api" | [b'v', b'0'..=b'9']);
    let path = &target[..memchr::memchr(b'?', target).unwrap_or(target.len())];
    if !ends_like_a_probe(path) {
        return false;
    }
    let scheme_and_host = if path.starts_with(b"http://") || path.starts_with(b"https://") { 3 } else { 0 };
    let segments = path.split(|&b| b == b'/').skip(scheme_and_host).map(trim_underscores).filter(|s| !s.is_empty());

    let (mut in_api, mut mounted, mut probe, mut last) = (false, true, false, &b""[..]);
    for segment in segments {
        probe = if probe {
            is(segment, &PROBES) || is(segment, &PROBE_DETAILS)
        } else {
            // Under `/api`, metrics are more likely the application's data, and `live` its programme.
            (mounted && is(segment, if in_api { &PROBES[..7] } else { &PROBES }))
                || (mounted && !in_api && is(segment, &SCRAPES))
                || (last == b"actuator" && is(segment, &["health", "prometheus"]))
        };
        in_api |= is_api(segment);
        mounted &= is_api(segment) || is(segment, &MOUNTS);
        last = segment;
    }
    probe || is(last, &PROBES_ANYWHERE)
}

/// A cheap test that rules out nearly every path.
fn ends_like_a_probe(path: &[u8]) -> bool {
    let Some(end) = path.iter().rposition(|b| !matches!(b, b'/' | b'_')) else { return false };
    let last = || trim_underscores(path[..=end].rsplit(|&b| b == b'/').next().unwrap_or_default());
    let is_word =
        |last| is(last, &PROBES) || is(last, &PROBE_DETAILS) || is(last, &SCRAPES) || is(last, &PROBES_ANYWHERE);
    path[end].is_ascii_alphabetic() && is_word(last())
}

#[inline]
fn is(segment: &[u8], words: &[&str]) -> bool {
    words.iter().any(|word| segment.eq_ignore_ascii_case(word.as_bytes()))
}

fn trim_underscores(mut segment: &[u8]) -> &[u8] {
    while let [b'_', rest @ ..] | [rest @ .., b'_'] = segment {
        segment = rest;
    }
    segment
}

/// `Chat/WatchRoom` gives `chat watch room`.
fn words(name: &str) -> String {
    let mut out = String::new();
    let mut after_lower = false;
    for c in name.chars() {
        if after_lower && c.is_uppercase() {
            out.push(' ');
        }
        out.push(if c.is_alphanumeric() { c.to_ascii_lowercase() } else { ' ' });
        after_lower = c.is_lowercase();
    }
    out
}

/// `*` matches any text.
fn matches(pattern: &str, name: &str) -> bool {
    let Some((head, tail)) = pattern.split_once('*') else { return pattern == name };
    let (middle, end) = tail.rsplit_once('*').unwrap_or(("", tail));
    let inner = name.strip_prefix(head).and_then(|rest| rest.strip_suffix(end));
    inner.and_then(|inner| middle.split('*').try_fold(inner, |rest, part| Some(rest.split_once(part)?.1))).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn purpose(name: &str, settings: &Settings) -> Purpose {
        let span_fields = SpanFields { name: name.as_bytes(), ..SpanFields::default() };
        decide(name, of_attributes(&span_fields, only_reads(&span_fields)), only_reads(&span_fields), settings)
    }

    #[test]
    fn probes_are_told_from_requests_that_look_like_them() {
        for path in [
            "/health",
            "/health/",
            "/_health",
            "/Health/Live",
            "/api/v1/health",
            "/shop/healthz",
            "/-/ready",
            "/shop/actuator/health/readiness",
            "/actuator/prometheus",
            "/metrics?format=text",
            "http://cart:8080/readyz",
        ] {
            assert!(is_probe_path(path.as_bytes()), "{path}");
        }
        for path in ["/", "/patients/7/health", "/health/records", "/healthy-food", "/api/metrics", "http://health/"] {
            assert!(!is_probe_path(path.as_bytes()), "{path}");
        }
    }

    #[test]
    fn names_tell_the_purpose() {
        for (name, expected) in [
            ("GET /healthz", Purpose::HealthCheck),
            ("/grpc.health.v1.Health/Check", Purpose::HealthCheck),
            ("POST /metrics", Purpose::Request),
            ("flagd.evaluation.v1.Service/EventStream", Purpose::Stream),
            ("chat.Rooms/WatchRoom", Purpose::PerhapsStream),
            ("GET /watches", Purpose::Request),
        ] {
            assert_eq!(purpose(name, &Settings::default()), expected, "{name}");
        }
    }

    #[test]
    fn the_user_has_the_last_word() {
        let settings =
            Settings { keep: vec!["*/ping".into()], ignore: vec!["GET /*in*".into()], ..Settings::default() };
        assert_eq!(purpose("GET /ping", &settings), Purpose::Kept);
        assert_eq!(purpose("GET /admin/jobs", &settings), Purpose::Ignored);
        assert_eq!(purpose("GET /cart", &settings), Purpose::Request);
    }
}
