//! A span of Jaeger or of Zipkin v2. Both count in microseconds, and their members differ without clashing.

use serde::de::MapAccess;

use super::draft::{self, Draft, hex, narrow};
use super::output::Output;
use super::walk::{self, Members};
use crate::decode::Attribute;

/// Jaeger shows a negative duration as a huge one. This many nanoseconds are over a century.
const MAX_NANOS: i128 = 1 << 62;

#[derive(Default)]
pub(super) struct FlatSpan {
    draft: Draft,
    hints: Hints,
    service: Vec<u8>,
    remote: Vec<u8>,
    process_id: Vec<u8>,
    references: Vec<Reference>,
}

/// Any object may turn out to be a span, so faults wait until that is known.
#[derive(Default)]
struct Hints {
    has_trace_id: bool,
    /// A member that a log line with a trace id does not have.
    has_span_member: bool,
    start: Option<i128>,
    duration: Option<i128>,
    fault: Option<&'static str>,
}

#[derive(Clone, Copy, Default)]
struct Reference {
    follows: bool,
    trace: Option<u128>,
    span: Option<u64>,
}

impl FlatSpan {
    pub fn member<'de, A: MapAccess<'de>>(&mut self, key: &[u8], map: &mut A) -> Result<(), A::Error> {
        let Self { draft, hints, .. } = self;
        hints.has_trace_id |= key == b"traceid";
        hints.has_span_member |= matches!(key, b"id" | b"localendpoint" | b"operationname" | b"processid");
        match key {
            b"traceid" => draft.ids.trace = walk::scalar(map, hex)?,
            b"id" | b"spanid" => draft.ids.span = narrow(walk::scalar(map, hex)?),
            b"parentid" | b"parentspanid" => draft.ids.parent = narrow(walk::scalar(map, hex)?),
            b"name" | b"operationname" => walk::text(map, &mut draft.name)?,
            b"kind" => draft.kind = walk::scalar(map, draft::kind)?,
            b"timestamp" | b"starttime" => hints.start = walk::scalar(map, |text| nanos(text, &mut hints.fault))?,
            b"duration" => hints.duration = walk::scalar(map, |text| nanos(text, &mut hints.fault))?,
            b"tags" => walk::any_objects(map, Tags { draft, key: Vec::new(), value: Vec::new() })?,
            b"localendpoint" | b"process" => walk::any_objects(map, ServiceName(&mut self.service))?,
            b"remoteendpoint" => walk::any_objects(map, ServiceName(&mut self.remote))?,
            b"processid" => walk::text(map, &mut self.process_id)?,
            b"references" => walk::any_objects(map, References(&mut self.references, Reference::default()))?,
            b"binaryannotations" => {
                hints.fault = Some("this is Zipkin v1; export the trace from Zipkin's /api/v2");
                walk::skip(map)?;
            }
            _ => walk::skip(map)?,
        }
        Ok(())
    }

    pub fn take_process_id(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.process_id)
    }

    /// Adds the object that was read, if it was a span, and makes ready for the next.
    pub fn push_to(&mut self, out: &mut Output<'_>) -> walk::Validity {
        let hints = std::mem::take(&mut self.hints);
        if hints.has_span_member && (hints.has_trace_id || hints.start.and(hints.duration).is_some()) {
            hints.fault.map_or(Ok(()), Err)?;
            self.set_times(hints.start.unwrap_or(0), hints.duration);
            self.choose_parent();
            if !self.remote.is_empty() {
                self.draft.set(Attribute::PeerService, &self.remote);
            }
            let resource = out.service(&self.service);
            out.push(&mut self.draft, &resource);
        }
        self.draft.clear();
        self.service.clear();
        self.remote.clear();
        self.references.clear();
        Ok(())
    }

    fn set_times(&mut self, start: i128, duration: Option<i128>) {
        let clamp = |nanos: i128| nanos.clamp(0, u64::MAX.into()) as u64;
        self.draft.start = clamp(start);
        self.draft.end = match duration {
            Some(duration @ 0..MAX_NANOS) => clamp(start.saturating_add(duration)),
            Some(_) => self.draft.start.saturating_sub(1),
            None => 0,
        };
    }

    /// A reference into another trace is a link, which makes no parent.
    fn choose_parent(&mut self) {
        let ids = &mut self.draft.ids;
        let in_trace = |each: &&Reference| matches!(each.trace, None | Some(0)) || each.trace == ids.trace;
        let best = self.references.iter().filter(in_trace).min_by_key(|each| each.follows);
        if let Some(best) = best.filter(|best| !best.follows || ids.parent == Some(0) || ids.parent == best.span) {
            (ids.parent, self.draft.follows) = (best.span, best.follows);
        }
    }
}

/// From microseconds, which some tools write with a fraction.
fn nanos(text: &[u8], fault: &mut Option<&'static str>) -> Option<i128> {
    let text = String::from_utf8_lossy(text);
    let whole = text.trim().parse::<i64>().ok().map(|micros| i128::from(micros) * 1000);
    let nanos = whole.or_else(|| {
        let micros = text.trim().parse::<f64>().ok().filter(|micros| micros.is_finite())?;
        Some((micros as i128).saturating_mul(1000).saturating_add((micros.fract() * 1e3).round() as i128))
    });
    if nanos.is_none() && !text.is_empty() {
        *fault = Some("the span that ends here has a time that is not a number of microseconds");
    }
    nanos
}

/// Of a Zipkin endpoint or a Jaeger process.
pub(super) struct ServiceName<'a>(pub &'a mut Vec<u8>);

impl Members for ServiceName<'_> {
    fn member<'de, A: MapAccess<'de>>(&mut self, key: &[u8], map: &mut A) -> Result<(), A::Error> {
        if key == b"servicename" { walk::text(map, self.0) } else { walk::skip(map) }
    }
}

struct References<'a>(&'a mut Vec<Reference>, Reference);

impl Members for References<'_> {
    fn member<'de, A: MapAccess<'de>>(&mut self, key: &[u8], map: &mut A) -> Result<(), A::Error> {
        match key {
            b"reftype" => self.1.follows = walk::scalar(map, |text| text.eq_ignore_ascii_case(b"FOLLOWS_FROM"))?,
            b"traceid" => self.1.trace = walk::scalar(map, hex)?,
            b"spanid" => self.1.span = narrow(walk::scalar(map, hex)?),
            _ => walk::skip(map)?,
        }
        Ok(())
    }

    fn end(&mut self) -> walk::Validity {
        self.0.extend(Some(std::mem::take(&mut self.1)).filter(|each| each.span.is_some_and(|id| id != 0)));
        Ok(())
    }
}

/// Zipkin's one object of keys and values, or Jaeger's list of `{"key": …, "value": …}`.
struct Tags<'a> {
    draft: &'a mut Draft,
    key: Vec<u8>,
    value: Vec<u8>,
}

impl Members for Tags<'_> {
    const KEYS_ARE_DATA: bool = true;

    fn member<'de, A: MapAccess<'de>>(&mut self, key: &[u8], map: &mut A) -> Result<(), A::Error> {
        match key {
            b"key" => walk::text(map, &mut self.key),
            b"value" => walk::text(map, &mut self.value),
            // Zipkin's holds a message, which may be empty.
            b"error" => walk::scalar(map, |value| self.draft.has_failed |= value != b"false"),
            b"otel.status_code" => walk::scalar(map, |value| self.draft.has_failed |= is_error(key, value)),
            _ => match Attribute::from_key(key) {
                Some(attribute) => walk::text(map, &mut self.draft.attributes[attribute as usize]),
                None => walk::skip(map),
            },
        }
    }

    fn end(&mut self) -> walk::Validity {
        if self.key == b"span.kind" {
            self.draft.kind = draft::kind(&self.value);
        } else if is_error(&self.key, &self.value) {
            self.draft.has_failed = true;
        } else if let Some(attribute) = Attribute::from_key(&self.key).filter(|_| !self.value.is_empty()) {
            self.draft.set(attribute, &self.value);
        }
        self.key.clear();
        self.value.clear();
        Ok(())
    }
}

fn is_error(key: &[u8], value: &[u8]) -> bool {
    match key {
        b"error" => !value.is_empty() && value != b"false",
        b"otel.status_code" => value.eq_ignore_ascii_case(b"ERROR"),
        _ => false,
    }
}
