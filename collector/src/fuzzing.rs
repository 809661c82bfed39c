//! This crate's parsers, for `fuzz/`. What they accept goes on through the model, which has to bear it too.

use std::sync::Arc;
use std::time::Duration;

use trimtab_graph::{Graph, Window};

use crate::Settings;
use crate::assembler::Assembler;
use crate::decode::{self, Interner};
pub use crate::forward::fuzzing::{reply, translation};
use crate::ledger::{Ledger, Live};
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
    let (mut assembler, mut ledger) =
        (Assembler::new(&settings, counters.clone(), 100), Ledger::new(&settings, counters.clone()));
    let sent = batch.spans.len() as u64;
    assembler.add(Duration::ZERO, batch);
    for mut settled in assembler.poll(now) {
        let live = Live { now, id: settled.id, weight: settled.weight };
        ledger.record(&Trace::new(&mut settled.spans, &counters), Some(live));
    }
    assert!(ledger.graph().spans <= sent);
    (ledger.recent_graph(), ledger.take_window())
}
