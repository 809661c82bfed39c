//! Walks JSON with `serde_json` and builds no tree, so a document of any size streams. `null` is always "unset".

use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};

/// Longer than any key that is read.
const MAX_KEY_BYTES: usize = 64;
/// Values are copied, and only the start of one ever counts.
const MAX_TEXT_BYTES: usize = 16 << 10;

/// What is wrong with an object as a whole, if anything.
pub(super) type Validity = Result<(), &'static str>;

/// Reads the members of one kind of object.
pub(super) trait Members {
    /// Keys are names that the user chose, and come as they were written.
    const KEYS_ARE_DATA: bool = false;

    /// Must take the member's value from `map`. The key is in lower case, without underscores.
    fn member<'de, A: MapAccess<'de>>(&mut self, key: &[u8], map: &mut A) -> Result<(), A::Error>;

    /// Called after each object's last member.
    fn end(&mut self) -> Validity {
        Ok(())
    }
}

pub(super) fn skip<'de, A: MapAccess<'de>>(map: &mut A) -> Result<(), A::Error> {
    map.next_value::<IgnoredAny>().map(drop)
}

/// Reads a value that is one object or a list of them.
pub(super) fn objects<'de, A: MapAccess<'de>>(map: &mut A, mut members: impl Members) -> Result<(), A::Error> {
    map.next_value_seed(Objects::strict(&mut members))
}

/// Like [`objects`], for a key that other JSON uses in other ways: values of other types are skipped.
pub(super) fn any_objects<'de, A: MapAccess<'de>>(map: &mut A, mut members: impl Members) -> Result<(), A::Error> {
    map.next_value_seed(Objects { members: &mut members, strict: false })
}

/// Reads a string, or a number as its digits, over what `out` held. An unset or empty value leaves `out` alone.
pub(super) fn text<'de, A: MapAccess<'de>>(map: &mut A, out: &mut Vec<u8>) -> Result<(), A::Error> {
    scalar(map, |value| {
        if !value.is_empty() {
            out.clear();
            out.extend_from_slice(&value[..value.len().min(MAX_TEXT_BYTES)]);
        }
    })
}

/// Hands a string, a number as its digits, or `true` to `read`. Any other value is empty.
pub(super) fn scalar<'de, A: MapAccess<'de>, T>(map: &mut A, read: impl FnOnce(&[u8]) -> T) -> Result<T, A::Error> {
    map.next_value_seed(Scalar(read))
}

/// Reads a time or a duration, which may be quoted.
pub(super) fn time<'de, A: MapAccess<'de>>(map: &mut A) -> Result<Option<u64>, A::Error> {
    scalar(map, |value| {
        let text = str::from_utf8(value).unwrap_or_default().trim();
        if text.is_empty() {
            return Ok(None);
        }
        // Only a number that was written as a float, or is negative, goes through one.
        let float = || text.parse::<f64>().ok().filter(|number| number.is_finite()).map(|number| number as u64);
        let number = text.parse().ok().or_else(float);
        number.map(Some).ok_or_else(|| de::Error::custom("a time is not a number"))
    })?
}

pub(super) struct Objects<'a, M> {
    members: &'a mut M,
    strict: bool,
}

impl<'a, M: Members> Objects<'a, M> {
    pub fn strict(members: &'a mut M) -> Self {
        Self { members, strict: true }
    }

    /// Does not quote the value, which may be long or private.
    fn other<E: de::Error>(self, kind: &str) -> Result<(), E> {
        if self.strict { Err(E::invalid_type(de::Unexpected::Other(kind), &self)) } else { Ok(()) }
    }
}

impl<'de, M: Members> DeserializeSeed<'de> for Objects<'_, M> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de, M: Members> Visitor<'de> for Objects<'_, M> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object or a list of objects")
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        Ok(())
    }

    fn visit_str<E: de::Error>(self, _: &str) -> Result<(), E> {
        self.other("text")
    }

    fn visit_u64<E: de::Error>(self, _: u64) -> Result<(), E> {
        self.other("a number")
    }

    fn visit_i64<E: de::Error>(self, _: i64) -> Result<(), E> {
        self.other("a number")
    }

    fn visit_f64<E: de::Error>(self, _: f64) -> Result<(), E> {
        self.other("a number")
    }

    fn visit_bool<E: de::Error>(self, _: bool) -> Result<(), E> {
        self.other("a boolean")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        while list.next_element_seed(Objects { members: &mut *self.members, strict: self.strict })?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        let mut key = [0; MAX_KEY_BYTES];
        while let Some(length) = map.next_key_seed(Scalar(|raw: &[u8]| copy_key::<M>(raw, &mut key)))? {
            self.members.member(&key[..length], &mut map)?;
        }
        self.members.end().map_err(de::Error::custom)
    }
}

/// Makes `traceId`, `traceID` and `trace_id` one key, and returns its length.
fn copy_key<M: Members>(raw: &[u8], key: &mut [u8; MAX_KEY_BYTES]) -> usize {
    let mut length = 0;
    for (slot, byte) in key.iter_mut().zip(raw.iter().filter(|&&byte| M::KEYS_ARE_DATA || byte != b'_')) {
        *slot = if M::KEYS_ARE_DATA { *byte } else { byte.to_ascii_lowercase() };
        length += 1;
    }
    length
}

pub(super) struct Scalar<F>(pub F);

impl<'de, T, F: FnOnce(&[u8]) -> T> DeserializeSeed<'de> for Scalar<F> {
    type Value = T;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<T, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de, T, F: FnOnce(&[u8]) -> T> Visitor<'de> for Scalar<F> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("text or a number")
    }

    fn visit_str<E>(self, value: &str) -> Result<T, E> {
        Ok(self.0(value.as_bytes()))
    }

    fn visit_u64<E>(self, value: u64) -> Result<T, E> {
        Ok(self.0(value.to_string().as_bytes()))
    }

    fn visit_i64<E>(self, value: i64) -> Result<T, E> {
        Ok(self.0(value.to_string().as_bytes()))
    }

    fn visit_f64<E>(self, value: f64) -> Result<T, E> {
        Ok(self.0(value.to_string().as_bytes()))
    }

    fn visit_bool<E>(self, value: bool) -> Result<T, E> {
        Ok(self.0(if value { b"true" } else { b"" }))
    }

    fn visit_unit<E>(self) -> Result<T, E> {
        Ok(self.0(b""))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<T, A::Error> {
        IgnoredAny.visit_seq(list).map(|_| self.0(b""))
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<T, A::Error> {
        IgnoredAny.visit_map(map).map(|_| self.0(b""))
    }
}
