//! From the spans of one trace to its visits and calls.
//!
//! The rules are in two files: `roles` says what each span is, and `filter` what each visit is. The others carry
//! them out.

mod filter;
mod inference;
mod model;
mod roles;
mod tree;
mod visits;

pub(crate) use self::filter::is_job;
pub(crate) use self::inference::Inference;
pub(crate) use self::model::{Target, Trace, Visit};
pub(crate) use self::roles::LEAK_NANOS;
pub(crate) use self::tree::distinct;
use crate::Settings;
use crate::span::{Span, Timing};
use crate::warnings::{Counters, WarningKind};

impl<'a> Trace<'a> {
    pub fn new(spans: &'a mut Vec<Span>, settings: &Settings, counters: &Counters) -> Self {
        distinct(spans);
        for span in spans.iter() {
            match span.timing() {
                Timing::Valid => {}
                Timing::Reversed => counters.add(WarningKind::Reversed, 1),
                Timing::Unfinished => counters.add(WarningKind::Unfinished, 1),
            }
        }
        let mut trace = visits::find(spans, counters);
        filter::apply(&mut trace, settings, counters);
        trace
    }
}
