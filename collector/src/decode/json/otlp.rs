//! OTLP/JSON, with the dialects of Tempo and of older SDKs.

use std::sync::Arc;

use serde::de::MapAccess;

use super::draft::{self, Draft, OriginDraft, narrow, otlp_id};
use super::output::Output;
use super::walk::{self, Members};
use crate::decode::{Attribute, ResourceAttribute};
use crate::span::Resource;

pub(super) fn is_resource_spans(key: &[u8]) -> bool {
    matches!(key, b"resourcespans" | b"batches")
}

pub(super) struct ResourceSpans<'a, 'o> {
    out: &'a mut Output<'o>,
    origin: OriginDraft,
    has_resource: bool,
    draft: Draft,
}

impl<'a, 'o> ResourceSpans<'a, 'o> {
    pub fn new(out: &'a mut Output<'o>) -> Self {
        Self { out, origin: OriginDraft::default(), has_resource: false, draft: Draft::default() }
    }
}

impl Members for ResourceSpans<'_, '_> {
    fn member<'de, A: MapAccess<'de>>(&mut self, key: &[u8], map: &mut A) -> Result<(), A::Error> {
        match key {
            b"resource" => {
                self.has_resource = true;
                walk::objects(map, ResourceMembers(&mut self.origin))
            }
            b"scopespans" | b"instrumentationlibraryspans" => {
                let resource = self.out.interner.resource(&self.origin.origin());
                let (draft, is_final) = (&mut self.draft, self.has_resource);
                walk::objects(map, Scope(Span { out: self.out, resource: &resource, is_final, draft }))
            }
            _ => walk::skip(map),
        }
    }

    fn end(&mut self) -> walk::Validity {
        // The resource may have followed its spans.
        let resource = self.out.interner.resource(&std::mem::take(&mut self.origin).origin());
        for arrival in self.out.open_spans() {
            arrival.span.resource.clone_from(&resource);
        }
        self.out.close_group();
        self.has_resource = false;
        Ok(())
    }
}

struct ResourceMembers<'a>(&'a mut OriginDraft);

impl Members for ResourceMembers<'_> {
    fn member<'de, A: MapAccess<'de>>(&mut self, key: &[u8], map: &mut A) -> Result<(), A::Error> {
        match key {
            b"attributes" => draft::attributes(map, ResourceAttribute::from_key, |key, value| self.0.set(key, value)),
            _ => walk::skip(map),
        }
    }
}

struct Scope<'a, 'o>(Span<'a, 'o>);

impl Members for Scope<'_, '_> {
    fn member<'de, A: MapAccess<'de>>(&mut self, key: &[u8], map: &mut A) -> Result<(), A::Error> {
        match key {
            b"spans" => map.next_value_seed(walk::Objects::strict(&mut self.0)),
            _ => walk::skip(map),
        }
    }
}

struct Span<'a, 'o> {
    out: &'a mut Output<'o>,
    resource: &'a Arc<Resource>,
    /// The resource came before its spans.
    is_final: bool,
    draft: &'a mut Draft,
}

impl Members for Span<'_, '_> {
    fn member<'de, A: MapAccess<'de>>(&mut self, key: &[u8], map: &mut A) -> Result<(), A::Error> {
        let span = &mut *self.draft;
        match key {
            b"traceid" => span.ids.trace = walk::scalar(map, otlp_id::<16>)?,
            b"spanid" => span.ids.span = narrow(walk::scalar(map, otlp_id::<8>)?),
            b"parentspanid" => span.ids.parent = narrow(walk::scalar(map, otlp_id::<8>)?),
            b"tracestate" => walk::text(map, &mut span.trace_state)?,
            b"name" => walk::text(map, &mut span.name)?,
            b"status" => walk::any_objects(map, Status(&mut span.has_failed))?,
            b"kind" => span.kind = walk::scalar(map, draft::kind)?,
            b"starttimeunixnano" => span.start = walk::time(map)?.unwrap_or(0),
            b"endtimeunixnano" => span.end = walk::time(map)?.unwrap_or(0),
            b"attributes" => draft::attributes(map, Attribute::from_key, |key, value| span.set(key, value))?,
            _ => walk::skip(map)?,
        }
        Ok(())
    }

    fn end(&mut self) -> walk::Validity {
        self.out.push(self.draft, self.resource);
        if self.is_final {
            self.out.close_group();
        }
        Ok(())
    }
}

/// Sets its flag if the code is ERROR.
struct Status<'a>(&'a mut bool);

impl Members for Status<'_> {
    fn member<'de, A: MapAccess<'de>>(&mut self, key: &[u8], map: &mut A) -> Result<(), A::Error> {
        match key {
            b"code" => walk::scalar(map, |code| *self.0 = matches!(code, b"2" | b"STATUS_CODE_ERROR")),
            _ => walk::skip(map),
        }
    }
}
