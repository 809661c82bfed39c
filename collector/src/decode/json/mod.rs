//! Traces in JSON.
//!
//! The serde support of `opentelemetry-proto` refuses legal input and reads a Tempo export as no spans, and it would
//! build every attribute only for it to be thrown away.

mod draft;
mod export;
mod flat;
mod otlp;
mod output;
mod walk;

use serde::Deserializer;
use serde::de::{IgnoredAny, MapAccess};

use self::export::Export;
use self::output::Output;
use self::walk::{Members, Objects};
use super::Interner;
use crate::span::Batch;

/// Decodes the body of an OTLP/HTTP request.
pub(crate) fn decode(body: &[u8], interner: &mut Interner) -> serde_json::Result<Batch> {
    let mut out = Output::new(interner);
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    // The parser's own error would quote it, and errors are logged.
    if body.trim_ascii_start().starts_with(b"\"") {
        return Err(serde::de::Error::custom("it is text, and not an object"));
    }
    if !body.is_empty() {
        let mut json = serde_json::Deserializer::from_slice(body);
        json.deserialize_map(Objects::strict(&mut Request(&mut out)))?;
        json.end()?;
    }
    Ok(out.batch)
}

/// Decodes the first document of `text`, in any of the formats. Also returns its length.
pub(crate) fn decode_export(text: &[u8], interner: &mut Interner) -> serde_json::Result<(Batch, usize)> {
    let mut out = Output::new(interner);
    let mut json = serde_json::Deserializer::from_slice(text);
    json.deserialize_any(Objects::strict(&mut Export::new(&mut out)))?;
    Ok((out.batch, json.into_iter::<IgnoredAny>().byte_offset()))
}

/// Like [`decode_export`], for a document of any size. Reads nothing beyond its end.
pub(crate) fn stream_export(
    text: impl std::io::Read,
    interner: &mut Interner,
    sink: &mut dyn FnMut(Batch),
) -> serde_json::Result<()> {
    let mut out = Output::streaming(interner, &mut *sink);
    serde_json::Deserializer::from_reader(text).deserialize_any(Objects::strict(&mut Export::new(&mut out)))?;
    let rest = out.batch;
    sink(rest);
    Ok(())
}

struct Request<'a, 'o>(&'a mut Output<'o>);

impl Members for Request<'_, '_> {
    fn member<'de, A: MapAccess<'de>>(&mut self, key: &[u8], map: &mut A) -> Result<(), A::Error> {
        if otlp::is_resource_spans(key) {
            walk::objects(map, otlp::ResourceSpans::new(self.0))
        } else {
            walk::skip(map)
        }
    }
}
