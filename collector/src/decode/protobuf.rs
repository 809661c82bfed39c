//! OTLP's `ExportTraceServiceRequest`, in one pass that reads only what the model needs.
//!
//! Field numbers are those of `opentelemetry/proto/trace/v1/trace.proto` and `common/v1/common.proto`.

use super::wire::{Error, Fields, Value};
use super::{Attribute, Interner, Origin, ResourceAttribute, SpanFields, status_text};
use crate::span::{Batch, Kind};

/// 1000 is `instrumentation_library_spans`, which old SDKs send.
const SCOPE_SPANS: [u64; 2] = [2, 1000];
/// How deep arrays may nest.
const MAX_NESTING: u8 = 8;

pub(crate) fn decode(request: &[u8], interner: &mut Interner) -> Result<Batch, Error> {
    // A span with a few attributes takes this much, and growing the list would copy it.
    const USUAL_SPAN_BYTES: usize = 256;
    let mut batch =
        Batch { spans: Vec::with_capacity((request.len() / USUAL_SPAN_BYTES).min(2048)), ..Batch::default() };
    let mut request = Fields(request);
    while let Some(message) = request.find(1)? {
        resource_spans(message, interner, &mut batch)?;
    }
    Ok(batch)
}

/// For a file, where no path tells the signal: `message` may as well be the metrics or logs of a resource.
pub(crate) fn spans_if_any(message: &[u8], interner: &mut Interner, batch: &mut Batch) -> Result<(), Error> {
    let holds = holds_spans(message);
    if holds == Ok(true) {
        return resource_spans(message, interner, batch);
    }
    // Version 2 of Tempo's API wraps the trace once more.
    match Fields(message).find(1)?.map(holds_spans) {
        Some(Ok(true)) => decode(message, interner).map(|inner| {
            batch.spans.extend(inner.spans);
            batch.invalid += inner.invalid;
        }),
        _ => holds.map(drop),
    }
}

/// The three signals nest alike, but only a span has 64-bit numbers, its times, in fields 7 and 8.
fn holds_spans(message: &[u8]) -> Result<bool, Error> {
    let mut fields = Fields(message);
    while let Some((number, value)) = fields.read()? {
        let mut scope = Fields(if SCOPE_SPANS.contains(&number) { value.bytes()? } else { b"" });
        while let Some(item) = scope.find(2)? {
            let mut item = Fields(item);
            while let Some(field) = item.read()? {
                if let (7 | 8, Value::Fixed64(_)) = field {
                    return Ok(true);
                }
            }
        }
    }
    Ok(false)
}

fn resource_spans(message: &[u8], interner: &mut Interner, batch: &mut Batch) -> Result<(), Error> {
    // The resource may follow its spans.
    let mut origin = Origin::default();
    let mut fields = Fields(message);
    while let Some(resource) = fields.find(1)? {
        let mut resource = Fields(resource);
        while let Some(pair) = resource.find(1)? {
            if let Some((attribute, text)) = attribute(pair, ResourceAttribute::from_key)? {
                origin[attribute as usize] = text;
            }
        }
    }
    let resource = interner.resource(&origin);

    let mut fields = Fields(message);
    while let Some((number, value)) = fields.read()? {
        if SCOPE_SPANS.contains(&number) {
            let mut scope = Fields(value.bytes()?);
            while let Some(message) = scope.find(2)? {
                let trace = Fields(message).short(1).and_then(trace_id);
                if trace.is_some_and(|trace| interner.sheds(trace)) {
                    batch.shed += 1;
                    continue;
                }
                let mut span_fields = SpanFields::default();
                span(message, &mut span_fields)?;
                interner.push(&span_fields, &resource, batch);
            }
        }
    }
    Ok(())
}

fn span<'a>(message: &'a [u8], span_fields: &mut SpanFields<'a>) -> Result<(), Error> {
    let mut fields = Fields(message);
    usual_head(&mut fields, span_fields);
    attributes(fields.short(9), &mut fields, span_fields)?;
    while let Some((number, value)) = fields.read()? {
        match number {
            1 => span_fields.ids.trace = trace_id(value.bytes()?),
            2 => span_fields.ids.span = span_id(value.bytes()?),
            3 => span_fields.trace_state = value.bytes()?,
            4 => span_fields.ids.parent = parent_id(value.bytes()?),
            5 => span_fields.name = value.bytes()?,
            6 => span_fields.kind = Kind::from_otlp(value.varint()?),
            7 => span_fields.start = value.fixed64()?,
            8 => span_fields.end = value.fixed64()?,
            9 => attributes(Some(value.bytes()?), &mut fields, span_fields)?,
            15 => span_fields.has_failed = is_error(value.bytes()?)?,
            _ => {}
        }
    }
    Ok(())
}

/// Takes the first fields for as long as they come in the order in which every SDK writes them. That needs no jump
/// by field number, which processors predict badly.
#[inline(always)]
fn usual_head<'a>(fields: &mut Fields<'a>, span_fields: &mut SpanFields<'a>) {
    span_fields.ids.trace = fields.short(1).and_then(trace_id);
    span_fields.ids.span = fields.short(2).and_then(span_id);
    span_fields.trace_state = fields.short(3).unwrap_or_default();
    span_fields.ids.parent = parent_id(fields.short(4).unwrap_or_default());
    span_fields.name = fields.short(5).unwrap_or_default();
    span_fields.kind = fields.small(6).and_then(Kind::from_otlp);
    span_fields.start = fields.fixed64(7).unwrap_or(0);
    span_fields.end = fields.fixed64(8).unwrap_or(0);
}

/// Reads the attribute `next`, and those that follow it at once.
#[inline(always)]
fn attributes<'a>(
    mut next: Option<&'a [u8]>,
    fields: &mut Fields<'a>,
    span_fields: &mut SpanFields<'a>,
) -> Result<(), Error> {
    while let Some(pair) = next {
        if let Some((attribute, text)) = attribute(pair, Attribute::from_key)? {
            span_fields.attributes[attribute as usize] = text;
        }
        next = fields.short(9);
    }
    Ok(())
}

fn trace_id(bytes: &[u8]) -> Option<u128> {
    bytes.try_into().ok().map(u128::from_be_bytes)
}

fn span_id(bytes: &[u8]) -> Option<u64> {
    bytes.try_into().ok().map(u64::from_be_bytes)
}

fn parent_id(bytes: &[u8]) -> Option<u64> {
    if bytes.is_empty() { Some(0) } else { span_id(bytes) }
}

fn is_error(status: &[u8]) -> Result<bool, Error> {
    let (mut code, mut fields) = (0, Fields(status));
    while let Some(field) = fields.read()? {
        if let (3, Value::Varint(number)) = field {
            code = number;
        }
    }
    Ok(code == 2)
}

/// A `KeyValue` whose key is wanted, and whose value is not empty.
#[inline(always)]
fn attribute<K>(pair: &[u8], wanted: impl Fn(&[u8]) -> Option<K>) -> Result<Option<(K, &[u8])>, Error> {
    let mut fields = Fields(pair);
    let (mut key, mut any) = (fields.short(1).unwrap_or_default(), fields.short(2).unwrap_or_default());
    while let Some((number, value)) = fields.read()? {
        match number {
            1 => key = value.bytes()?,
            2 => any = value.bytes()?,
            _ => {}
        }
    }
    let Some(key) = wanted(key) else { return Ok(None) };
    let mut value = Fields(any);
    let text = match *any {
        // A number of two bytes in field 3, as an HTTP status is.
        [0x18, low @ 0x80..=0xff, high @ 0..0x80] => status_text(u64::from(low & 0x7f) | u64::from(high) << 7),
        _ => value.short(1).filter(|_| value.0.is_empty()).map_or_else(|| text(any, MAX_NESTING), Ok)?,
    };
    Ok((!text.is_empty()).then_some((key, text)))
}

/// The string in an `AnyValue`, or the first in its array: headers come as arrays.
fn text(any: &[u8], nesting: u8) -> Result<&[u8], Error> {
    let (mut found, mut fields) = (&b""[..], Fields(any));
    // Of a `oneof`, the last member counts.
    while let Some(field) = fields.read()? {
        found = match field {
            (1, string) => string.bytes()?,
            (3, Value::Varint(number)) => status_text(number),
            (5, array) if nesting > 0 => {
                let (mut first, mut items) = (&b""[..], Fields(array.bytes()?));
                while first.is_empty()
                    && let Some(item) = items.find(1)?
                {
                    first = text(item, nesting - 1)?;
                }
                first
            }
            (2..=7, _) => b"",
            _ => found,
        };
    }
    Ok(found)
}
