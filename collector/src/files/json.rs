//! JSON documents, one after another: a single export, JSON Lines, or exports joined by `cat`.
//!
//! Parsing from memory is several times as fast as from a stream, so only a document too large for that is streamed.

use std::io::{self, Read};

use super::error::{Cause, Ending, Error, Place};
use crate::decode::{Interner, json};
use crate::span::Batch;

/// A document up to this long is always parsed from memory.
const LOOKAHEAD: usize = 4 << 20;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

pub(super) fn read(input: impl Read, interner: &mut Interner, sink: &mut dyn FnMut(Batch)) -> Result<Ending, Error> {
    let mut text = Text { input, buffer: Vec::new(), at: 0, ended: false, line: 1, column: 1 };
    let mut is_first = true;
    loop {
        let next = text.skip_blanks()?;
        let (line, column) = (text.line, text.column);
        let start = Place::Text { line, column };
        match next {
            Some(b'{' | b'[') => is_first = false,
            None if is_first => return Err(Cause::Empty.into()),
            None => return Ok(Ending::Whole),
            Some(_) if is_first => return Err(Cause::NotTraces.at(start)),
            Some(_) => return Err(Cause::Json("expected a JSON object or list".into()).at(start)),
        }
        let outcome = match json::decode_export(text.ahead(), interner) {
            Ok((batch, length)) => {
                sink(batch);
                text.advance(length);
                Ok(())
            }
            Err(error) if error.is_eof() && !text.ended => json::stream_export(&mut text, interner, sink),
            Err(error) => Err(error),
        };
        match outcome {
            Ok(()) => {}
            Err(error) if error.is_io() => return Err(io::Error::from(error).into()),
            Err(error) if error.is_eof() => return Ok(Ending::CutShort(place_of(&error, line, column))),
            Err(error) => return Err(Cause::Json(describe(&error)).at(place_of(&error, line, column))),
        }
    }
}

/// The parser counts from the start of its document.
fn place_of(error: &serde_json::Error, line: usize, column: usize) -> Place {
    match error.line() {
        0 | 1 => Place::Text { line, column: column + error.column().saturating_sub(1) },
        lines => Place::Text { line: line + lines - 1, column: error.column().max(1) },
    }
}

pub(super) fn describe(error: &serde_json::Error) -> String {
    let message = error.to_string();
    match message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause) {
        "invalid unicode code point" => "this text is not UTF-8; save the file as UTF-8".into(),
        // In Shift JIS and Big5, half of a character can be a backslash.
        "invalid escape" => "not valid JSON: invalid escape; if the file is not in UTF-8, save it so".into(),
        cause if error.is_syntax() => format!("not valid JSON: {cause}"),
        cause => format!("not a trace export that trimtab reads: {cause}"),
    }
}

/// A stream with a long look ahead, which knows its line and column.
struct Text<R> {
    input: R,
    buffer: Vec<u8>,
    at: usize,
    ended: bool,
    line: usize,
    column: usize,
}

impl<R: Read> Text<R> {
    fn ahead(&self) -> &[u8] {
        &self.buffer[self.at..]
    }

    fn fill(&mut self) -> io::Result<()> {
        if self.ended || self.ahead().len() >= LOOKAHEAD {
            return Ok(());
        }
        self.buffer.drain(..std::mem::take(&mut self.at));
        let wanted = 2 * LOOKAHEAD;
        self.ended = self.input.by_ref().take(wanted as u64).read_to_end(&mut self.buffer)? < wanted;
        if self.ended {
            self.buffer.truncate(without_padding(&self.buffer).len());
        }
        Ok(())
    }

    fn advance(&mut self, length: usize) {
        let passed = &self.buffer[self.at..][..length];
        match passed.iter().filter(|&&byte| byte == b'\n').count() {
            0 => self.column += length,
            lines => {
                self.line += lines;
                self.column = 1 + passed.iter().rev().take_while(|&&byte| byte != b'\n').count();
            }
        }
        self.at += length;
    }

    /// Returns the first byte of the next document. Files that were joined have byte-order marks in between.
    fn skip_blanks(&mut self) -> io::Result<Option<u8>> {
        loop {
            self.fill()?;
            match self.ahead().first() {
                Some(byte) if byte.is_ascii_whitespace() => self.advance(1),
                Some(_) if self.ahead().starts_with(BYTE_ORDER_MARK) => self.at += BYTE_ORDER_MARK.len(),
                next => return Ok(next.copied()),
            }
        }
    }
}

impl<R: Read> Read for Text<R> {
    /// The parser asks for one byte at a time.
    #[inline]
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.at == self.buffer.len() {
            self.fill()?;
        }
        let (Some(slot), Some(&byte)) = (out.first_mut(), self.ahead().first()) else { return Ok(0) };
        *slot = byte;
        self.advance(1);
        Ok(1)
    }
}

/// What can follow a cut: an editor's newline, a crash's zeros, DOS's end mark, or half a UTF-16 character.
fn without_padding(mut text: &[u8]) -> &[u8] {
    while let [rest @ .., b'\t'..=b'\r' | b' ' | 0 | 0x1a] | [rest @ .., 0xef, 0xbf, 0xbd] = text {
        text = rest;
    }
    text
}
