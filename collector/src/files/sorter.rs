//! Brings each trace's spans together by sorting, on disk if need be.
//!
//! A file has no clock to tell that a trace is complete: with one file for each service, none is until the last.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io;

use super::runs::Runs;
use crate::Settings;
use crate::span::{DecodedSpan, Span, TraceId};
use crate::trace::distinct;
use crate::warnings::{Counters, WarningKind};

pub(super) struct Sorter {
    max_bytes: usize,
    max_trace_spans: usize,
    counters: Counters,
    held: Vec<(TraceId, Span)>,
    bytes: usize,
    /// Sorted stretches that did not fit in memory, or the first failure to write one.
    runs: io::Result<Runs>,
}

impl Sorter {
    pub fn new(settings: &Settings, counters: Counters) -> Self {
        let (max_bytes, max_trace_spans) = (settings.max_pending_bytes, settings.max_trace_spans);
        Self { max_bytes, max_trace_spans, counters, held: Vec::new(), bytes: 0, runs: Ok(Runs::default()) }
    }

    pub fn add(&mut self, arrivals: Vec<DecodedSpan>) {
        for DecodedSpan { trace, span, name_bytes } in arrivals {
            self.held.push((trace, span));
            self.bytes += size_of::<(TraceId, Span)>() + name_bytes;
            if self.bytes > self.max_bytes {
                self.spill();
            }
        }
    }

    fn spill(&mut self) {
        self.held.sort_unstable_by_key(|(trace, _)| *trace);
        if let Ok(runs) = &mut self.runs
            && let Err(error) = runs.write(&self.held)
        {
            self.runs = Err(error);
        }
        self.held.clear();
        self.bytes = 0;
    }

    /// In the order of their ids, so the result does not depend on how much was in memory.
    pub fn for_each_trace(mut self, mut visit: impl FnMut(&mut Vec<Span>)) -> io::Result<()> {
        if self.runs.as_ref().is_ok_and(|runs| !runs.is_empty()) {
            self.spill();
            self.held = Vec::new();
        }
        self.held.sort_unstable_by_key(|(trace, _)| *trace);
        let runs = self.runs?;
        let mut sorted = self.held.into_iter().map(Ok).chain(merge(runs.read())?).peekable();

        let mut spans = Vec::new();
        while let Some((id, first)) = sorted.next().transpose()? {
            spans.clear();
            spans.push(first);
            let mut fits = true;
            while let Some(Ok((_, span))) = sorted.next_if(|next| next.as_ref().is_ok_and(|next| next.0 == id)) {
                spans.extend(fits.then_some(span));
                if fits && spans.len() / 2 > self.max_trace_spans {
                    fits = fits_without_repeats(&mut spans, self.max_trace_spans);
                }
            }
            if fits && fits_without_repeats(&mut spans, self.max_trace_spans) {
                visit(&mut spans);
            } else {
                self.counters.add(WarningKind::Oversized, 1);
            }
        }
        Ok(())
    }
}

fn fits_without_repeats(spans: &mut Vec<Span>, limit: usize) -> bool {
    if spans.len() > limit {
        distinct(spans);
    }
    spans.len() <= limit
}

type Next = io::Result<(TraceId, Span)>;

fn merge(mut runs: Vec<impl Iterator<Item = Next>>) -> io::Result<impl Iterator<Item = Next>> {
    let mut heads = runs.iter_mut().map(|run| run.next().transpose()).collect::<io::Result<Vec<_>>>()?;
    let mut order: BinaryHeap<_> =
        heads.iter().enumerate().filter_map(|(at, head)| Some(Reverse((head.as_ref()?.0, at)))).collect();
    Ok(std::iter::from_fn(move || {
        let Reverse((_, at)) = order.pop()?;
        let next = match runs[at].next().transpose() {
            Ok(next) => next,
            Err(error) => return Some(Err(error)),
        };
        order.extend(next.as_ref().map(|(trace, _)| Reverse((*trace, at))));
        std::mem::replace(&mut heads[at], next).map(Ok)
    }))
}
