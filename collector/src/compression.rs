//! gzip and zstd, for requests and files alike.

use std::io::{self, BufRead, Read};

use bytes::Bytes;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Compression {
    Gzip,
    Zstd,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum InflateError {
    #[error(transparent)]
    Malformed(#[from] io::Error),
    #[error("it is too large once inflated")]
    TooLarge,
    #[error("there is no memory to inflate it")]
    NoMemory,
}

impl Compression {
    /// As `Content-Encoding` and `grpc-encoding` give it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        match name {
            "gzip" | "x-gzip" => Some(Self::Gzip),
            "zstd" => Some(Self::Zstd),
            _ => None,
        }
    }

    /// By its first bytes. A zstd stream may start with a frame that is to be skipped.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        match bytes {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            _ => None,
        }
    }

    /// Reads any number of frames, one after another.
    pub fn reader<'a>(self, packed: impl BufRead + 'a) -> io::Result<Box<dyn Read + 'a>> {
        Ok(match self {
            Self::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(packed)),
            Self::Zstd => Box::new(zstd::Decoder::with_buffer(packed)?),
        })
    }

    /// Inflates to at most `limit` bytes. Before each step, `reserve` is asked whether that many more may be used.
    pub fn inflate(
        self,
        packed: &[u8],
        limit: usize,
        mut reserve: impl FnMut(usize) -> bool,
    ) -> Result<Bytes, InflateError> {
        const STEP: usize = 128 << 10;
        // zstd keeps a copy of what it has put out, in a window whose size the sender chooses.
        let copies = if self == Self::Zstd { 2 } else { 1 };
        let (mut decoder, mut plain) = (self.reader(packed)?, Vec::new());
        while reserve(copies * STEP) {
            let read = decoder.by_ref().take(STEP as u64).read_to_end(&mut plain)?;
            if plain.len() > limit {
                return Err(InflateError::TooLarge);
            }
            if read < STEP {
                return Ok(plain.into());
            }
        }
        Err(InflateError::NoMemory)
    }
}
