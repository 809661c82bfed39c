//! From the spans of one trace to its visits and calls.

mod filter;
mod inference;
mod model;
mod tree;
mod visits;

pub(crate) use self::inference::Inference;
pub(crate) use self::model::{Target, Trace, Visit};
pub(crate) use self::tree::distinct;
use crate::span::{Span, Timing};
use crate::warnings::{Counters, WarningKind};

impl<'a> Trace<'a> {
    pub fn new(spans: &'a mut Vec<Span>, counters: &Counters) -> Self {
        distinct(spans);
        for span in spans.iter() {
            match span.timing() {
                Timing::Valid => {}
                Timing::Reversed => counters.add(WarningKind::Reversed, 1),
                Timing::Unfinished => counters.add(WarningKind::Unfinished, 1),
            }
        }
        let mut trace = visits::find(spans, counters);
        filter::mark_left_out(&mut trace, counters);
        trace
    }
}
