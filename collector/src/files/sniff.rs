//! Tells a file's format from its first bytes, and takes off its compression and its text encoding.

use std::cell::Cell;
use std::io::{self, BufReader, Cursor, ErrorKind, Read};
use std::rc::Rc;

use encoding_rs_io::DecodeReaderBytesBuilder;
use trimtab_text::Encoding;

use super::error::{Cause, Error, Place};
use crate::compression::Compression;

const HEAD_BYTES: u64 = 4096;
/// A download of a `.gz` is sometimes compressed again on its way.
const MAX_LAYERS: usize = 2;
/// The tags of fields 1 and 2 that hold a message. Every OTLP request starts with the one and soon has the other.
const FIRST_FIELD: u8 = b'\n';
const SECOND_FIELD: u8 = 0x12;

/// An offset, the bytes at it, and what to tell the user.
const PACKED: [(usize, &[u8], &str); 4] = [
    (0, b"\xfd7zXZ", "this is compressed with xz; pipe it in: xz -dc FILE | trimtab analyze -"),
    (0, b"BZh", "this is compressed with bzip2; pipe it in: bzip2 -dc FILE | trimtab analyze -"),
    (0, b"PK\x03\x04", "this is a zip archive; unpack it, and name the folder"),
    (257, b"ustar\0", "this is a tar archive; unpack it, and name the folder"),
];

pub(super) enum Content {
    /// In UTF-8, whatever it was saved in.
    Json,
    Protobuf,
    /// Messages that each follow their length, in four bytes.
    Prefixed,
}

pub(super) struct Input<'a> {
    bytes: Box<dyn Read + 'a>,
    cut: Rc<Cell<bool>>,
}

impl Input<'_> {
    /// The compressed stream ended early.
    pub fn was_cut(&self) -> bool {
        self.cut.get()
    }
}

impl Read for Input<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.bytes.read(buffer)
    }
}

pub(super) fn open<'a>(file: impl Read + 'a) -> Result<(Content, Input<'a>), Error> {
    let cut = Rc::new(Cell::new(false));
    let (mut head, mut bytes) = peek(Box::new(file))?;
    for _ in 0..MAX_LAYERS {
        if let Some(compression) = Compression::of(&head) {
            let plain = compression.reader(BufReader::new(bytes))?;
            (head, bytes) = peek(Box::new(Inflater { compression, plain, cut: Rc::clone(&cut) }))?;
        }
    }
    let is_packed = |(at, magic, _): &&(usize, &[u8], _)| head.get(*at..).is_some_and(|rest| rest.starts_with(magic));
    if let Some((.., advice)) = PACKED.iter().find(is_packed) {
        return Err(Cause::Unsupported(advice).into());
    }

    let (content, bytes): (_, Box<dyn Read>) = match (text_encoding(&head), head.as_slice()) {
        (_, []) if cut.get() => return Err(Cause::CutShort.at(Place::Byte(0))),
        (Encoding::Utf16Le, _) => (Content::Json, from_utf16(&[0xff, 0xfe], bytes)),
        (Encoding::Utf16Be, _) => (Content::Json, from_utf16(&[0xfe, 0xff], bytes)),
        (Encoding::Utf32Le | Encoding::Utf32Be, _) => {
            return Err(Cause::Unsupported("this is UTF-32 text; save it as UTF-8").into());
        }
        (_, [FIRST_FIELD, ..]) if head.contains(&SECOND_FIELD) => (Content::Protobuf, Box::new(BufReader::new(bytes))),
        (_, [0..=8, _, _, _, FIRST_FIELD | b'{', ..] | [0, 0, 0, 0, ..]) => {
            (Content::Prefixed, Box::new(BufReader::new(bytes)))
        }
        (_, [0..=8, _, _, _, record @ ..]) if Compression::of(record).is_some() => {
            (Content::Prefixed, Box::new(BufReader::new(bytes)))
        }
        _ => (Content::Json, bytes),
    };
    Ok((content, Input { bytes, cut }))
}

/// The first bytes, and a reader that still has them.
fn peek<'a>(mut bytes: Box<dyn Read + 'a>) -> io::Result<(Vec<u8>, Box<dyn Read + 'a>)> {
    let mut head = Vec::new();
    bytes.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(bytes))))
}

/// A length prefix has zero bytes too, so text with no mark must keep to its pattern for a while.
fn text_encoding(head: &[u8]) -> Encoding {
    let (encoding, mark) = Encoding::detect(head);
    let keeps_pattern = || (4..12).step_by(4).all(|at| head.get(at..).map(Encoding::detect) == Some((encoding, 0)));
    if mark > 0 || keeps_pattern() { encoding } else { Encoding::Utf8 }
}

/// The decoder goes by the mark that is put first. One of the file's own is then skipped like a blank.
fn from_utf16<'a>(mark: &'static [u8], bytes: impl Read + 'a) -> Box<dyn Read + 'a> {
    Box::new(DecodeReaderBytesBuilder::new().build(mark.chain(bytes)))
}

/// Takes a stream that is cut short for one that has ended, since what came before is sound.
struct Inflater<R> {
    compression: Compression,
    plain: R,
    cut: Rc<Cell<bool>>,
}

impl<R: Read> Read for Inflater<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.plain.read(buffer).or_else(|error| match error.kind() {
            ErrorKind::UnexpectedEof => {
                self.cut.set(true);
                Ok(0)
            }
            ErrorKind::InvalidInput | ErrorKind::InvalidData | ErrorKind::Other => {
                Err(io::Error::other(format!("bad {}: {error}", self.compression.name())))
            }
            _ => Err(error),
        })
    }
}
