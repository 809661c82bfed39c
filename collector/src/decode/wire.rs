//! The protobuf wire format, read in place.

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Error {
    #[error("a field is longer than the message that holds it")]
    Truncated,
    #[error("a number is longer than 64 bits")]
    Overlong,
    #[error("a field has no valid tag")]
    Tag,
    #[error("a field has another type than OTLP gives it")]
    Type,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Value<'a> {
    Varint(u64),
    Fixed64(u64),
    Bytes(&'a [u8]),
    /// A 32-bit number or a group, which nothing here reads.
    Skipped,
}

impl<'a> Value<'a> {
    pub fn bytes(self) -> Result<&'a [u8], Error> {
        if let Self::Bytes(bytes) = self { Ok(bytes) } else { Err(Error::Type) }
    }

    pub fn varint(self) -> Result<u64, Error> {
        if let Self::Varint(number) = self { Ok(number) } else { Err(Error::Type) }
    }

    pub fn fixed64(self) -> Result<u64, Error> {
        if let Self::Fixed64(number) = self { Ok(number) } else { Err(Error::Type) }
    }
}

const START_GROUP: u64 = 3;
const END_GROUP: u64 = 4;

/// The unread fields of one message.
pub(crate) struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    /// Takes the next field if it is a string or a message of this number, with a tag and a length of a byte each.
    /// Most fields are, and this is several times faster than [`Self::read`].
    #[inline(always)]
    pub fn short(&mut self, number: u8) -> Option<&'a [u8]> {
        let [tag, length @ ..0x80, rest @ ..] = self.0 else { return None };
        let (value, rest) = rest.split_at_checked((*length).into()).filter(|_| *tag == number << 3 | 2)?;
        self.0 = rest;
        Some(value)
    }

    /// Like [`Self::short`], for a number below 128.
    #[inline(always)]
    pub fn small(&mut self, number: u8) -> Option<u64> {
        let [tag, value @ ..0x80, rest @ ..] = self.0 else { return None };
        (*tag == number << 3).then(|| self.0 = rest)?;
        Some((*value).into())
    }

    /// Like [`Self::short`], for a number of 64 bits.
    #[inline(always)]
    pub fn fixed64(&mut self, number: u8) -> Option<u64> {
        let (value, rest) = self.0.strip_prefix(&[number << 3 | 1])?.split_first_chunk()?;
        self.0 = rest;
        Some(u64::from_le_bytes(*value))
    }

    /// The next field's number and value.
    #[inline(always)]
    pub fn read(&mut self) -> Result<Option<(u64, Value<'a>)>, Error> {
        if self.0.is_empty() {
            return Ok(None);
        }
        let tag = self.varint()?;
        if tag < 8 || tag > u32::MAX.into() {
            return Err(Error::Tag);
        }
        let value = if tag & 7 == START_GROUP { self.skip_group()? } else { self.value(tag)? };
        Ok(Some((tag >> 3, value)))
    }

    /// The next field of this number, which must hold a message or a string.
    #[inline]
    pub fn find(&mut self, wanted: u64) -> Result<Option<&'a [u8]>, Error> {
        while let Some((number, value)) = self.read()? {
            if number == wanted {
                return value.bytes().map(Some);
            }
        }
        Ok(None)
    }

    #[inline(always)]
    pub fn varint(&mut self) -> Result<u64, Error> {
        if let [byte @ ..0x80, rest @ ..] = self.0 {
            self.0 = rest;
            return Ok((*byte).into());
        }
        self.long_varint()
    }

    fn long_varint(&mut self) -> Result<u64, Error> {
        let mut number = 0;
        for (index, &byte) in self.0.iter().enumerate() {
            if index == 9 && byte > 1 {
                return Err(Error::Overlong);
            }
            number |= u64::from(byte & 0x7f) << (7 * index);
            if byte < 0x80 {
                self.0 = &self.0[index + 1..];
                return Ok(number);
            }
        }
        Err(Error::Truncated)
    }

    #[inline(always)]
    fn value(&mut self, tag: u64) -> Result<Value<'a>, Error> {
        if tag & 7 != 2 {
            return self.number(tag);
        }
        let length = usize::try_from(self.varint()?).map_err(|_| Error::Truncated)?;
        self.0.split_off(..length).map(Value::Bytes).ok_or(Error::Truncated)
    }

    fn number(&mut self, tag: u64) -> Result<Value<'a>, Error> {
        match tag & 7 {
            0 => self.varint().map(Value::Varint),
            1 => {
                let (bytes, rest) = self.0.split_first_chunk().ok_or(Error::Truncated)?;
                self.0 = rest;
                Ok(Value::Fixed64(u64::from_le_bytes(*bytes)))
            }
            5 => self.0.split_off(..4).map(|_| Value::Skipped).ok_or(Error::Truncated),
            _ => Err(Error::Tag),
        }
    }

    #[cold]
    fn skip_group(&mut self) -> Result<Value<'a>, Error> {
        let mut depth = 1_usize;
        while depth > 0 {
            let tag = self.varint()?;
            match tag & 7 {
                START_GROUP => depth += 1,
                END_GROUP => depth -= 1,
                _ => drop(self.value(tag)?),
            }
        }
        Ok(Value::Skipped)
    }
}

pub(crate) fn put_varint(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

pub(crate) fn put_number(out: &mut Vec<u8>, field: u64, number: u64) {
    put_varint(out, field << 3);
    put_varint(out, number);
}

pub(crate) fn put_bytes(out: &mut Vec<u8>, field: u64, bytes: &[u8]) {
    put_varint(out, field << 3 | 2);
    put_varint(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}
