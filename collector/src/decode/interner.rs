//! Lets spans share their names, so that a span costs no allocation.
//!
//! Names are reference-counted and the tables only caches: a flood of distinct names is freed with its traces.

use std::sync::Arc;

use foldhash::HashMap;
use trimtab_graph::Instance;

use super::endpoint::RawEndpoint;
use super::naming::{bounded, text, write_operation};
use super::{Origin, ResourceAttribute, SpanFields, purpose};
use crate::Settings;
use crate::span::{Batch, DecodedSpan, Peer, Resource, Shape, Span, SpanId, TraceId};

/// The limit of each table: some thousands of usual names.
const MAX_CACHED_BYTES: usize = 1 << 20;
/// The most memory counted against one span. Any more belongs to resources without spans, and is freed with the table.
const MAX_CHARGE: usize = 8 << 10;
/// What a new shape or resource takes beside its text: the structure, and its allocations' headers.
const ENTRY_BYTES: usize = 256;

pub(crate) struct Interner {
    settings: Arc<Settings>,
    shapes: Cache<Shape>,
    resources: Cache<Resource>,
    /// A batch that has grown past this keeps no more spans.
    max_batch_bytes: usize,
    /// Spans of traces below this rank are counted as shed, and not decoded.
    pub min_rank: u32,
    key: Vec<u8>,
    operation: Vec<u8>,
    /// Memory taken by new entries, and not yet charged to a span.
    uncharged: usize,
}

impl Interner {
    pub fn new(settings: Arc<Settings>) -> Self {
        Self::bounded(settings, usize::MAX)
    }

    pub fn bounded(settings: Arc<Settings>, max_batch_bytes: usize) -> Self {
        let (shapes, resources) = (Cache::new(), Cache::new());
        let (min_rank, key, operation, uncharged) = Default::default();
        Self { settings, shapes, resources, max_batch_bytes, min_rank, key, operation, uncharged }
    }

    pub(super) fn resource(&mut self, origin: &Origin<'_>) -> Arc<Resource> {
        use ResourceAttribute::*;
        let get = |attribute: ResourceAttribute| origin[attribute as usize];
        let outside = get(Language) == b"webjs"
            || !get(Browser).is_empty()
            || matches!(get(OsName), b"Android" | b"iOS" | b"iPadOS");
        let names = [Service, ContainerId, HostName].map(|attribute| bounded(get(attribute)));

        self.key.clear();
        self.key.push(outside.into());
        names.iter().for_each(|name| push_text(&mut self.key, name));
        self.resources.get(&self.key, &mut self.uncharged, || {
            let [service, container_id, host_name] = names.map(|name| (!name.is_empty()).then(|| text(name)));
            let service = service.unwrap_or_else(|| "unknown_service".into());
            Resource { service, instance: Arc::new(Instance { container_id, host_name }), outside }
        })
    }

    pub(super) fn sheds(&self, trace: u128) -> bool {
        self.min_rank > 0 && TraceId(trace).rank() < self.min_rank
    }

    /// Adds a span to the batch, or counts it as invalid or shed.
    pub(super) fn push(&mut self, span_fields: &SpanFields<'_>, resource: &Arc<Resource>, batch: &mut Batch) {
        if batch.bytes > self.max_batch_bytes {
            return;
        }
        let ids = span_fields.ids;
        let (Some(trace @ 1..), Some(id), Some(parent)) = (ids.trace, ids.span.and_then(SpanId::new), ids.parent)
        else {
            batch.invalid += 1;
            return;
        };
        if self.sheds(trace) {
            batch.shed += 1;
            return;
        }
        let span = Span {
            id,
            parent: SpanId::new(parent),
            start: span_fields.start,
            end: span_fields.end,
            resource: Arc::clone(resource),
            shape: self.shape(span_fields),
        };
        let name_bytes = std::mem::take(&mut self.uncharged).min(MAX_CHARGE);
        batch.bytes += size_of::<DecodedSpan>() + name_bytes;
        batch.spans.push(DecodedSpan { trace: TraceId(trace), span, name_bytes });
    }

    fn shape(&mut self, span_fields: &SpanFields<'_>) -> Arc<Shape> {
        write_operation(span_fields, &mut self.operation);
        let only_reads = purpose::only_reads(span_fields);
        let by_attributes = purpose::of_attributes(span_fields, only_reads);
        let peer = span_fields.peer().map(|(rank, name)| (rank, bounded(name)));
        let threshold = span_fields.threshold();
        let endpoint = RawEndpoint::of(span_fields);

        self.key.clear();
        self.key.extend([span_fields.kind as u8, by_attributes as u8, only_reads.into(), span_fields.follows.into()]);
        self.key.extend(threshold.unwrap_or(u64::MAX).to_le_bytes());
        push_text(&mut self.key, &self.operation);
        if let Some(RawEndpoint { host, ip, method, is_database, has_failed }) = endpoint {
            self.key.extend([u8::from(is_database), has_failed.into()]);
            [host, ip, method].iter().for_each(|part| push_text(&mut self.key, part));
        }
        if let Some((rank, name)) = &peer {
            self.key.push(*rank);
            push_text(&mut self.key, name);
        }
        self.shapes.get(&self.key, &mut self.uncharged, || {
            let operation = text(&self.operation);
            let purpose = purpose::decide(&operation, by_attributes, only_reads, &self.settings);
            let peer = peer.map(|(rank, name)| Peer { rank, name: text(name) });
            let endpoint = endpoint.map(|raw| Box::new(raw.read(&operation)));
            Shape {
                kind: span_fields.kind,
                operation,
                purpose,
                peer,
                follows: span_fields.follows,
                threshold,
                endpoint,
            }
        })
    }
}

fn push_text(key: &mut Vec<u8>, text: &[u8]) {
    key.extend(text.len().to_le_bytes());
    key.extend_from_slice(text);
}

struct Cache<T> {
    entries: HashMap<Box<[u8]>, Arc<T>>,
    bytes: usize,
}

impl<T> Cache<T> {
    fn new() -> Self {
        Self { entries: HashMap::default(), bytes: 0 }
    }

    fn get(&mut self, key: &[u8], uncharged: &mut usize, make: impl FnOnce() -> T) -> Arc<T> {
        if let Some(known) = self.entries.get(key) {
            return Arc::clone(known);
        }
        if self.bytes >= MAX_CACHED_BYTES {
            self.entries.clear();
            self.bytes = 0;
        }
        // A byte that is not text becomes a replacement character of three bytes.
        let text_bytes = key.utf8_chunks().map(|chunk| chunk.valid().len() + 3 * chunk.invalid().len()).sum::<usize>();
        self.bytes += ENTRY_BYTES + key.len() + text_bytes;
        *uncharged += ENTRY_BYTES + text_bytes;
        Arc::clone(self.entries.entry(key.into()).or_insert(Arc::new(make())))
    }
}
