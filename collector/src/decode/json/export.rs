//! A document of any of the JSON formats. Its members tell which, since their order is not fixed.

use std::sync::Arc;

use foldhash::HashMap;
use serde::de::MapAccess;

use super::flat::{FlatSpan, ServiceName};
use super::otlp;
use super::output::Output;
use super::walk::{self, Members};
use crate::span::Resource;

/// An OTLP request, a Jaeger trace, a lone Zipkin or Jaeger span, or a wrapper around any of them.
pub(super) struct Export<'a, 'o> {
    out: &'a mut Output<'o>,
    span: FlatSpan,
    /// The `processID` of each open span, or nothing where it named its own service.
    process_ids: Vec<Vec<u8>>,
    processes: HashMap<Vec<u8>, Arc<Resource>>,
}

impl<'a, 'o> Export<'a, 'o> {
    pub fn new(out: &'a mut Output<'o>) -> Self {
        Self { out, span: FlatSpan::default(), process_ids: Vec::new(), processes: HashMap::default() }
    }

    fn close_jaeger_trace(&mut self) {
        for (arrival, process) in self.out.open_spans().iter_mut().zip(self.process_ids.drain(..)) {
            if let Some(resource) = self.processes.get(&process) {
                arrival.span.resource.clone_from(resource);
            }
        }
        self.out.close_group();
    }
}

impl Members for Export<'_, '_> {
    fn member<'de, A: MapAccess<'de>>(&mut self, key: &[u8], map: &mut A) -> Result<(), A::Error> {
        match key {
            key if otlp::is_resource_spans(key) => {
                self.close_jaeger_trace();
                walk::objects(map, otlp::ResourceSpans::new(self.out))
            }
            // Jaeger's query API and its version 3, and version 2 of Tempo's.
            b"data" | b"result" | b"trace" => {
                self.close_jaeger_trace();
                walk::any_objects(map, Export::new(self.out))
            }
            b"spans" => walk::any_objects(map, JaegerSpans { trace: self, span: FlatSpan::default() }),
            b"processes" => walk::any_objects(map, Processes(self)),
            _ => self.span.member(key, map),
        }
    }

    fn end(&mut self) -> walk::Validity {
        self.close_jaeger_trace();
        self.processes.clear();
        self.span.push_to(self.out)?;
        self.out.close_group();
        Ok(())
    }
}

struct JaegerSpans<'t, 'a, 'o> {
    trace: &'t mut Export<'a, 'o>,
    span: FlatSpan,
}

impl Members for JaegerSpans<'_, '_, '_> {
    fn member<'de, A: MapAccess<'de>>(&mut self, key: &[u8], map: &mut A) -> Result<(), A::Error> {
        self.span.member(key, map)
    }

    fn end(&mut self) -> walk::Validity {
        let process = self.span.take_process_id();
        self.span.push_to(self.trace.out)?;
        // That adds nothing if the span was refused.
        self.trace.process_ids.resize(self.trace.out.open_spans().len(), process);
        Ok(())
    }
}

struct Processes<'t, 'a, 'o>(&'t mut Export<'a, 'o>);

impl Members for Processes<'_, '_, '_> {
    const KEYS_ARE_DATA: bool = true;

    fn member<'de, A: MapAccess<'de>>(&mut self, key: &[u8], map: &mut A) -> Result<(), A::Error> {
        let mut service = Vec::new();
        walk::any_objects(map, ServiceName(&mut service))?;
        self.0.processes.insert(key.into(), self.0.out.service(&service));
        Ok(())
    }
}
