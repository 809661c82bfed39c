//! Traces in JSON.
//!
//! The serde support of `opentelemetry-proto` refuses legal input and reads a Tempo export as no spans, and it would
//! build every attribute only for it to be thrown away.

mod draft;
mod export;
mod flat;
mod otlp;
mod walk;

use std::sync::Arc;

use serde::Deserializer;
use serde::de::{IgnoredAny, MapAccess};

use self::draft::Draft;
use self::export::Export;
use self::walk::{Members, Objects};
use super::{Interner, Origin, ResourceAttribute};
use crate::span::{Arrival, Batch, Resource};

/// A document that is streamed hands on its spans in batches of this many.
const BATCH_SPANS: usize = 4096;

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
    let mut out = Output { sink: Some(&mut *sink), ..Output::new(interner) };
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

/// Collects spans in groups. A group stays open until it is known who sent its spans.
struct Output<'o> {
    interner: &'o mut Interner,
    batch: Batch,
    closed: usize,
    sink: Option<&'o mut dyn FnMut(Batch)>,
}

impl<'o> Output<'o> {
    fn new(interner: &'o mut Interner) -> Self {
        Self { interner, batch: Batch::default(), closed: 0, sink: None }
    }

    /// A resource of which only the service's name is known.
    fn service(&mut self, name: &[u8]) -> Arc<Resource> {
        let mut origin = Origin::default();
        origin[ResourceAttribute::Service as usize] = name;
        self.interner.resource(&origin)
    }

    fn push(&mut self, draft: &mut Draft, resource: &Arc<Resource>) {
        self.interner.push(&draft.facts(), resource, &mut self.batch);
        self.batch.unknown_kinds += u64::from(draft.kind.is_unknown);
        draft.clear();
    }

    fn open_spans(&mut self) -> &mut [Arrival] {
        &mut self.batch.spans[self.closed..]
    }

    fn close_group(&mut self) {
        if let Some(sink) = self.sink.as_mut().filter(|_| self.batch.spans.len() >= BATCH_SPANS) {
            sink(std::mem::take(&mut self.batch));
        }
        self.closed = self.batch.spans.len();
    }
}
