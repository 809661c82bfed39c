//! This crate's parsers, for `tests/fuzz/`. What they accept goes on through the model, which must not panic either.

use std::sync::Arc;
use std::time::Duration;

use trimtab_graph::{Graph, Window};

use crate::Settings;
use crate::aggregate::{Aggregator, LiveTrace};
use crate::assembler::Assembler;
use crate::decode::{self, Interner};
pub use crate::forward::fuzzing::{reply, translation};
use crate::span::Batch;
use crate::trace::Trace;
use crate::warnings::Counters;

pub fn protobuf(request: &[u8]) -> Option<(Graph, Window)> {
    decode::protobuf::decode(request, &mut Interner::new(Arc::default())).ok().map(settle)
}

pub fn json(request: &[u8]) -> Option<(Graph, Window)> {
    decode::json::decode(request, &mut Interner::new(Arc::default())).ok().map(settle)
}

fn settle(batch: Batch) -> (Graph, Window) {
    let (settings, counters, now) = (Settings::default(), Counters::default(), Duration::from_secs(60));
    let (mut assembler, mut aggregator) =
        (Assembler::new(&settings, counters.clone(), 100), Aggregator::new(&settings, counters.clone()));
    let sent = batch.spans.len() as u64;
    assembler.add(Duration::ZERO, batch);
    for mut settled in assembler.poll(now) {
        let live = LiveTrace { now, id: settled.id, weight: settled.weight };
        aggregator.record(Trace::new(&mut settled.spans, &settings, &counters), Some(live));
    }
    assert!(aggregator.total().into_graph().spans <= sent);
    (aggregator.recent().into_graph(), aggregator.window().take())
}
