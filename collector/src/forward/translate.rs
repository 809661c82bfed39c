//! OTLP/JSON to protobuf, for a gRPC backend. This is the one case in which the bytes cannot stay as they are.
//!
//! It builds no tree, which would take thirty times the request's size. No error quotes a value, since they are logged.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD_NO_PAD, URL_SAFE_NO_PAD};
use serde::de::{DeserializeSeed, Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use super::schema::{self, Message, Type};
use crate::decode::wire::{Fields, put_bytes, put_varint};
use crate::otlp::{Format, Payload};

/// Only long lists of small numbers make a request grow, and no real one by this much.
const MAX_GROWTH_BYTES: usize = 1 << 20;
const WRONG_TYPE: &str = "a value has the wrong type";

pub(super) fn to_protobuf(payload: &Payload) -> Result<Payload, String> {
    let json = if let Some(compression) = payload.compression.filter(|_| !payload.bytes.is_empty()) {
        // The receiver has checked its size.
        compression.inflate(&payload.bytes, usize::MAX, |_| true).map_err(|error| error.to_string())?
    } else {
        payload.bytes.clone()
    };
    let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&json);
    let mut out = Vec::new();
    if !json.is_empty() {
        let (kind, room) = (Type::Message(schema::request(payload.signal)), json.len() + MAX_GROWTH_BYTES);
        let mut parser = serde_json::Deserializer::from_slice(json);
        let request = Field { out: &mut out, room, number: Some(1), kind };
        request.deserialize(&mut parser).and_then(|()| parser.end()).map_err(|error| error.to_string())?;
    }
    // It was written as a field of a message that does not exist.
    let out = bytes::Bytes::from(out);
    let bytes = out.slice_ref(Fields(&out).find(1).ok().flatten().unwrap_or_default());
    Ok(Payload { signal: payload.signal, format: Format::Protobuf, compression: None, bytes })
}

/// Writes the next value of the JSON. Its depth is bounded by that of the JSON, which the parser limits.
struct Field<'a> {
    out: &'a mut Vec<u8>,
    /// How long `out` may get.
    room: usize,
    /// Nothing for an item of a packed list.
    number: Option<u64>,
    kind: Type,
}

impl Field<'_> {
    fn put<E: Error>(self, bytes: Option<&[u8]>) -> Result<(), E> {
        let (number, bytes) = self.number.zip(bytes).ok_or_else(|| E::custom(WRONG_TYPE))?;
        put_bytes(self.out, number, bytes);
        Ok(())
    }

    fn put_scalar<E: Error>(self, value: Value) -> Result<(), E> {
        match self.kind {
            Type::Id => self.put(Some(b"")),
            Type::Message(_) | Type::Text | Type::Bytes => self.put(None),
            kind => {
                self.number.into_iter().for_each(|number| put_varint(self.out, number << 3 | kind.wire_type()));
                scalar(self.out, kind, &value).ok_or_else(|| E::custom(WRONG_TYPE))
            }
        }
    }

    fn room_left(&self) -> usize {
        self.room.saturating_sub(self.out.len())
    }
}

impl<'de> DeserializeSeed<'de> for Field<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        if self.room_left() == 0 {
            return Err(Error::custom("it would be far larger than the JSON"));
        }
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Field<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value of OTLP")
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        Ok(())
    }

    fn visit_bool<E: Error>(self, value: bool) -> Result<(), E> {
        self.put_scalar(value.into())
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<(), E> {
        self.put_scalar(value.into())
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<(), E> {
        self.put_scalar(value.into())
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<(), E> {
        self.put_scalar(value.into())
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<(), E> {
        match self.kind {
            Type::Text => self.put(Some(text.as_bytes())),
            Type::Bytes => self.put(base64(text).as_deref()),
            // A malformed id costs one span, at the backend as here.
            Type::Id => self.put(Some(&id(text).unwrap_or_default())),
            _ => self.put_scalar(text.into()),
        }
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        if let Type::Message(_) | Type::Text = self.kind {
            while list.next_element_seed(Field { out: &mut *self.out, ..self })?.is_some() {}
            return Ok(());
        }
        let (mut packed, room, kind) = (Vec::new(), self.room_left(), self.kind);
        while list.next_element_seed(Field { out: &mut packed, room, number: None, kind })?.is_some() {}
        self.put(Some(&packed))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        let Type::Message(schema) = self.kind else { return self.put(None) };
        let (mut message, room) = (Vec::new(), self.room_left());
        while let Some(key) = map.next_key::<String>()? {
            match named(schema, &key) {
                Some((number, kind)) => {
                    map.next_value_seed(Field { out: &mut message, room, number: Some(number), kind })?
                }
                None => drop(map.next_value::<IgnoredAny>()?),
            }
        }
        self.put(Some(&message))
    }
}

fn named(schema: &Message, key: &str) -> Option<(u64, Type)> {
    let is_named = |name: &str| key.bytes().filter(|&b| b != b'_').map(|b| b.to_ascii_lowercase()).eq(name.bytes());
    schema.0.iter().find(|(_, name, _)| is_named(name)).map(|&(number, _, kind)| (number, kind))
}

fn scalar(out: &mut Vec<u8>, kind: Type, value: &Value) -> Option<()> {
    match kind {
        Type::Double => out.extend(double(value)?.to_le_bytes()),
        Type::Fixed64 => out.extend((integer(value)? as u64).to_le_bytes()),
        Type::Fixed32 => out.extend((integer(value)? as u32).to_le_bytes()),
        Type::ZigZag => put_varint(out, integer(value).map(|n| n as i64).map(|n| (n << 1) ^ (n >> 63))? as u64),
        Type::Enum(prefix, names) => {
            let named = || {
                names
                    .split(' ')
                    .position(|name| value.as_str().map(|text| text.trim_start_matches(prefix)) == Some(name))
            };
            put_varint(out, integer(value).map(|n| n as u64).or_else(|| Some(named()? as u64))?);
        }
        _ => put_varint(out, integer(value)? as u64),
    }
    Some(())
}

fn integer(value: &Value) -> Option<i128> {
    let exact = match value {
        Value::Bool(flag) => Some((*flag).into()),
        Value::Number(number) => number.as_i128(),
        _ => value.as_str()?.trim().parse().ok(),
    };
    exact.or_else(|| double(value).filter(|number| number.fract() == 0.0).map(|number| number as i128))
}

fn double(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok())
}

fn base64(text: &str) -> Option<Vec<u8>> {
    [STANDARD_NO_PAD, URL_SAFE_NO_PAD].iter().find_map(|alphabet| alphabet.decode(text.trim_end_matches('=')).ok())
}

fn id(text: &str) -> Option<Vec<u8>> {
    let digits: Option<Vec<u8>> = text.chars().map(|c| Some(c.to_digit(16)? as u8)).collect();
    let hex = |digits: Vec<u8>| digits.chunks(2).map(|pair| pair.iter().fold(0, |sum, &d| sum << 4 | d)).collect();
    digits.map(hex).or_else(|| base64(text))
}
