//! Where the JSON readers put their spans.

use std::sync::Arc;

use super::draft::Draft;
use crate::decode::{Interner, Origin, ResourceAttribute};
use crate::span::{Batch, DecodedSpan, Resource};

/// A document that is streamed hands on its spans in batches of this many.
const BATCH_SPANS: usize = 4096;

/// Collects spans in groups. A group stays open until it is known who sent its spans.
pub(super) struct Output<'o> {
    pub interner: &'o mut Interner,
    pub batch: Batch,
    closed: usize,
    sink: Option<&'o mut dyn FnMut(Batch)>,
}

impl<'o> Output<'o> {
    pub fn new(interner: &'o mut Interner) -> Self {
        Self { interner, batch: Batch::default(), closed: 0, sink: None }
    }

    /// Hands full batches to `sink`. The last one is left in `batch`.
    pub fn streaming(interner: &'o mut Interner, sink: &'o mut dyn FnMut(Batch)) -> Self {
        Self { sink: Some(sink), ..Self::new(interner) }
    }

    /// A resource of which only the service's name is known.
    pub fn service(&mut self, name: &[u8]) -> Arc<Resource> {
        let mut origin = Origin::default();
        origin[ResourceAttribute::Service as usize] = name;
        self.interner.resource(&origin)
    }

    pub fn push(&mut self, draft: &mut Draft, resource: &Arc<Resource>) {
        self.interner.push(&draft.span_fields(), resource, &mut self.batch);
        self.batch.unknown_kinds += u64::from(draft.kind.is_unknown);
        draft.clear();
    }

    pub fn open_spans(&mut self) -> &mut [DecodedSpan] {
        &mut self.batch.spans[self.closed..]
    }

    pub fn close_group(&mut self) {
        if let Some(sink) = self.sink.as_mut().filter(|_| self.batch.spans.len() >= BATCH_SPANS) {
            sink(std::mem::take(&mut self.batch));
        }
        self.closed = self.batch.spans.len();
    }
}
