//! A span while its members are read, in any order, and the parts that the JSON formats share.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD_NO_PAD, URL_SAFE_NO_PAD};
use serde::de::MapAccess;

use super::walk::{self, Members};
use crate::decode::{Attribute, Ids, Origin, ResourceAttribute, SpanFields, status_text};
use crate::span::Kind;

/// Its buffers serve one span after another.
#[derive(Default)]
pub(super) struct Draft {
    pub ids: Ids,
    pub start: u64,
    pub end: u64,
    pub kind: ParsedKind,
    pub follows: bool,
    pub has_failed: bool,
    pub name: Vec<u8>,
    pub trace_state: Vec<u8>,
    pub attributes: [Vec<u8>; Attribute::COUNT],
}

impl Draft {
    pub fn span_fields(&self) -> SpanFields<'_> {
        SpanFields {
            ids: self.ids,
            start: self.start,
            end: self.end,
            kind: self.kind.kind,
            follows: self.follows,
            has_failed: self.has_failed,
            name: &self.name,
            trace_state: &self.trace_state,
            attributes: self.attributes.each_ref().map(Vec::as_slice),
        }
    }

    pub fn clear(&mut self) {
        (self.ids, self.start, self.end, self.kind, self.follows, self.has_failed) = Default::default();
        self.name.clear();
        self.trace_state.clear();
        self.attributes.iter_mut().for_each(Vec::clear);
    }

    pub fn set(&mut self, attribute: Attribute, value: &[u8]) {
        value.clone_into(&mut self.attributes[attribute as usize]);
    }
}

#[derive(Default)]
pub(super) struct OriginDraft([Vec<u8>; ResourceAttribute::COUNT]);

impl OriginDraft {
    pub fn origin(&self) -> Origin<'_> {
        self.0.each_ref().map(Vec::as_slice)
    }

    pub fn set(&mut self, attribute: ResourceAttribute, value: &[u8]) {
        value.clone_into(&mut self.0[attribute as usize]);
    }
}

/// Reads OTLP's list of `{"key": …, "value": {"stringValue": …}}`, and hands on those that are wanted and not empty.
pub(super) fn attributes<'de, A: MapAccess<'de>, K: Copy>(
    map: &mut A,
    wanted: fn(&[u8]) -> Option<K>,
    found: impl FnMut(K, &[u8]),
) -> Result<(), A::Error> {
    walk::objects(map, Pairs { wanted, found, key: None, value: Vec::new() })
}

struct Pairs<K, F> {
    wanted: fn(&[u8]) -> Option<K>,
    found: F,
    /// `None` until the key is read, which may be after the value.
    key: Option<Option<K>>,
    value: Vec<u8>,
}

impl<K: Copy, F: FnMut(K, &[u8])> Members for Pairs<K, F> {
    fn member<'de, A: MapAccess<'de>>(&mut self, key: &[u8], map: &mut A) -> Result<(), A::Error> {
        match (key, self.key) {
            (b"key", _) => walk::scalar(map, |key| self.key = Some((self.wanted)(key))),
            (b"value", None | Some(Some(_))) => walk::objects(map, AnyValue(&mut self.value)),
            _ => walk::skip(map),
        }
    }

    fn end(&mut self) -> walk::Validity {
        if let Some(key) = self.key.take().flatten().filter(|_| !self.value.is_empty()) {
            (self.found)(key, &self.value);
        }
        self.value.clear();
        Ok(())
    }
}

/// A string, or the first in an array.
struct AnyValue<'a>(&'a mut Vec<u8>);

impl Members for AnyValue<'_> {
    fn member<'de, A: MapAccess<'de>>(&mut self, key: &[u8], map: &mut A) -> Result<(), A::Error> {
        match key {
            _ if !self.0.is_empty() => walk::skip(map),
            b"stringvalue" => walk::text(map, self.0),
            b"intvalue" => walk::scalar(map, |number| {
                let number = str::from_utf8(number).ok().and_then(|digits| digits.parse().ok());
                self.0.extend(number.map(status_text).unwrap_or_default())
            }),
            // Go's `encoding/json` wraps the value once more.
            b"arrayvalue" | b"values" | b"value" => walk::objects(map, AnyValue(self.0)),
            _ => walk::skip(map),
        }
    }
}

/// Takes OTLP's numbers and names, and the names of Jaeger and Zipkin.
pub(super) fn kind(text: &[u8]) -> ParsedKind {
    const NAMES: [&str; 6] = ["unspecified", "internal", "server", "client", "producer", "consumer"];
    let text = text.trim_ascii();
    let name = text.strip_prefix(b"SPAN_KIND_").or(text.strip_prefix(b"SpanKind.")).unwrap_or(text);
    let number = match name {
        [digit @ b'0'..=b'9'] => Some((digit - b'0').into()),
        // Later versions of OTLP may add numbers.
        _ if name.iter().all(|&b| b.is_ascii_digit() || b == b'-') => Some(0),
        _ => NAMES.iter().position(|known| name.eq_ignore_ascii_case(known.as_bytes())),
    };
    ParsedKind { kind: Kind::from_otlp(number.unwrap_or(0) as u64), is_unknown: number.is_none() }
}

#[derive(Clone, Copy, Default)]
pub(super) struct ParsedKind {
    pub kind: Option<Kind>,
    pub is_unknown: bool,
}

/// Up to 32 hex digits. None at all make 0.
pub(super) fn hex(text: &[u8]) -> Option<u128> {
    let digits = (text.len() <= 32).then_some(text)?;
    digits.iter().try_fold(0, |sum, &b| Some(sum << 4 | u128::from(char::from(b).to_digit(16)?)))
}

/// An id of exactly `BYTES` bytes, in hex or base64. An empty one is 0.
pub(super) fn otlp_id<const BYTES: usize>(text: &[u8]) -> Option<u128> {
    if text.is_empty() || text.len() == 2 * BYTES {
        return hex(text);
    }
    let unpadded = text.strip_suffix(b"==").or(text.strip_suffix(b"=")).unwrap_or(text);
    // Hex of the wrong length must not pass for base64.
    if unpadded.len() == text.len() && hex(text).is_some() {
        return None;
    }
    let mut bytes = [0; 18];
    let length =
        [STANDARD_NO_PAD, URL_SAFE_NO_PAD].iter().find_map(|b64| b64.decode_slice(unpadded, &mut bytes).ok())?;
    (length == BYTES).then(|| bytes[..BYTES].iter().fold(0, |sum, &byte| sum << 8 | u128::from(byte)))
}

pub(super) fn narrow(id: Option<u128>) -> Option<u64> {
    id?.try_into().ok()
}
