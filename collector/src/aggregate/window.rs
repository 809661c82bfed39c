//! The visits that the controller has yet to take. Too many are thinned by trace, and the rest weigh more.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use trimtab_graph::{Visit, Window};

use crate::span::TraceId;

const MAX_VISITS: usize = 40_000;
/// One enormous trace must not crowd out all others.
const MAX_VISITS_OF_TRACE: usize = MAX_VISITS / 8;

/// Clones share their visits.
#[derive(Clone, Default)]
pub(crate) struct SharedWindow(Arc<Mutex<OpenWindow>>);

impl SharedWindow {
    /// Takes up to `count` visits of one trace.
    pub fn add(&self, trace: TraceId, count: usize, visits: impl Iterator<Item = Visit>) {
        self.lock().add(trace, count, visits);
    }

    pub fn take(&self) -> Window {
        self.lock().close()
    }

    fn lock(&self) -> MutexGuard<'_, OpenWindow> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Default)]
struct OpenWindow {
    /// Each with its trace's rank.
    visits: Vec<(u32, Visit)>,
    /// One trace in `2^thinning` is kept: those of at least this rank.
    thinning: u32,
}

impl OpenWindow {
    fn add(&mut self, trace: TraceId, count: usize, visits: impl Iterator<Item = Visit>) {
        // Shedding goes by the low bits, and the two choices must be independent.
        let rank = trace.scrambled().leading_zeros();
        if rank < self.thinning {
            return;
        }
        let stride = count.div_ceil(MAX_VISITS_OF_TRACE).max(1);
        // A fixed stride would fall in step with a trace that repeats itself.
        let drawn = |at: u128| stride == 1 || TraceId(at).scrambled().is_multiple_of(stride as u64);
        for (_, visit) in (0..).zip(visits).filter(|(at, _)| drawn(*at)) {
            self.visits.push((rank, Visit { weight: visit.weight * stride as f64, ..visit }));
        }
        while self.visits.len() > MAX_VISITS {
            self.thinning += 1;
            self.visits.retain(|(rank, _)| *rank >= self.thinning);
        }
    }

    /// It keeps its buffer for as long as that is well used.
    fn close(&mut self) -> Window {
        let scale = f64::from(std::mem::take(&mut self.thinning)).exp2();
        self.visits.shrink_to(4 * self.visits.len());
        Window { visits: self.visits.drain(..).map(|(_, v)| Visit { weight: v.weight * scale, ..v }).collect() }
    }
}
