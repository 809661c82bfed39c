//! OTLP protobuf in a file: one message, or many that each follow their length.

use std::io::{self, Read};

use super::error::{Cause, Ending, Error, Place};
use crate::compression::Compression;
use crate::decode::wire::{self, Fields};
use crate::decode::{Interner, json, protobuf};
use crate::span::Batch;

/// A record is held in memory whole. A length beyond this is far more likely noise than a record.
const MAX_RECORD_BYTES: u64 = 256 << 20;
const MAX_VARINT_BYTES: usize = 10;

/// Reads a field at a time, so the message may be of any size, or several joined.
pub(super) fn read_plain(
    input: impl Read,
    interner: &mut Interner,
    sink: &mut dyn FnMut(Batch),
) -> Result<Ending, Error> {
    const RESOURCE_SPANS: u64 = 1 << 3 | 2;
    let mut records = Records { input, offset: 0, record: Vec::new() };
    loop {
        let start = Place::Byte(records.offset);
        let Some(tag) = records.varint()? else { return Ok(records.ending(start)) };
        let length = match tag & 7 {
            0 => records.varint()?.map(|_| 0),
            2 if tag >= 8 => records.varint()?,
            _ => return Err(malformed(wire::Error::Tag).at(start)),
        };
        let Some(record) = records.take(length, start)? else { return Ok(Ending::CutShort(start)) };
        if tag == RESOURCE_SPANS {
            let mut batch = Batch::default();
            protobuf::spans_if_any(record, interner, &mut batch).map_err(|error| malformed(error).at(start))?;
            sink(batch);
        }
    }
}

/// As the Collector's file exporter writes it: four bytes of length, big-endian, before each request, which
/// may be compressed.
pub(super) fn read_prefixed(
    input: impl Read,
    interner: &mut Interner,
    sink: &mut dyn FnMut(Batch),
) -> Result<Ending, Error> {
    let mut records = Records { input, offset: 0, record: Vec::new() };
    loop {
        let start = Place::Byte(records.offset);
        let Some(&[a, b, c, d]) = records.take(Some(4), start)? else { return Ok(records.ending(start)) };
        let length = u32::from_be_bytes([a, b, c, d]).into();
        let Some(record) = records.take(Some(length), start)? else { return Ok(Ending::CutShort(start)) };
        let inflate = |compression: Compression| {
            let plain = compression.inflate(record, MAX_RECORD_BYTES as usize, |_| true);
            plain.map_err(|error| Cause::Packed(compression.name(), error).at(start))
        };
        let plain = Compression::of(record).map(inflate).transpose()?;
        sink(request(plain.as_deref().unwrap_or(record), interner).map_err(|cause| cause.at(start))?);
    }
}

fn request(record: &[u8], interner: &mut Interner) -> Result<Batch, Cause> {
    // The exporter puts a length before JSON too, when an extension encodes it.
    if record.starts_with(b"{") {
        return json::decode(record, interner).map_err(|error| Cause::Json(super::json::describe(&error)));
    }
    let (mut batch, mut fields) = (Batch::default(), Fields(record));
    while let Some(message) = fields.find(1).map_err(malformed)? {
        protobuf::spans_if_any(message, interner, &mut batch).map_err(malformed)?;
    }
    Ok(batch)
}

fn malformed(error: wire::Error) -> Cause {
    Cause::Protobuf(error.to_string())
}

/// Its methods give `None` where the input ends first.
struct Records<R> {
    input: R,
    offset: u64,
    record: Vec<u8>,
}

impl<R: Read> Records<R> {
    fn append(&mut self, length: u64) -> io::Result<bool> {
        let read = self.input.by_ref().take(length).read_to_end(&mut self.record)? as u64;
        self.offset += read;
        Ok(read == length)
    }

    fn take(&mut self, length: Option<u64>, start: Place) -> Result<Option<&[u8]>, Error> {
        let Some(length) = length else { return Ok(None) };
        if length > MAX_RECORD_BYTES {
            let cause = format!("a record claims {length} bytes, and the limit is {MAX_RECORD_BYTES}");
            return Err(Cause::Protobuf(cause).at(start));
        }
        self.record.clear();
        Ok(self.append(length)?.then_some(&self.record[..]))
    }

    fn varint(&mut self) -> Result<Option<u64>, Error> {
        let start = Place::Byte(self.offset);
        self.record.clear();
        while self.record.len() < MAX_VARINT_BYTES && self.record.last().is_none_or(|byte| *byte >= 0x80) {
            if !self.append(1)? {
                return Ok(None);
            }
        }
        Fields(&self.record).varint().map(Some).map_err(|error| malformed(error).at(start))
    }

    /// How the input ended, if the last record was to start here.
    fn ending(&self, start: Place) -> Ending {
        if start == Place::Byte(self.offset) { Ending::Whole } else { Ending::CutShort(start) }
    }
}
