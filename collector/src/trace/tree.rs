//! Finds each span's parent. Nothing here recurses, and nothing depends on the order of arrival.

use std::cmp::Ordering;
use std::ops::Range;

use crate::span::{Kind, Span, SpanId, Timing};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Parent {
    Root,
    Missing,
    /// The span is its own ancestor.
    Looped,
    At(usize),
}

impl Parent {
    pub fn place(self) -> Option<usize> {
        if let Self::At(at) = self { Some(at) } else { None }
    }
}

/// Sorts spans by id and drops repeats.
pub(crate) fn distinct(spans: &mut Vec<Span>) {
    /// Of two spans that have one id, which is rare.
    #[cold]
    fn identity(a: &Span, b: &Span) -> Ordering {
        let rest = |span: &Span| (span.kind(), span.timing() == Timing::Unfinished, span.start, span.end);
        a.service().cmp(b.service()).then_with(|| rest(a).cmp(&rest(b)))
    }
    spans.sort_unstable_by(|a, b| {
        a.id.cmp(&b.id)
            .then_with(|| identity(a, b))
            .then_with(|| (b.parent, &a.shape, &a.resource).cmp(&(a.parent, &b.shape, &b.resource)))
    });
    spans.dedup_by(|next, kept| {
        // Zipkin reporters may send a span in parts, of which one has the times.
        let is_part = || {
            next.timing() == Timing::Unfinished
                && next.service() == kept.service()
                && (next.kind() == kept.kind() || next.kind() == Kind::Internal)
        };
        next.id == kept.id && (identity(next, kept).is_eq() || is_part())
    });
}

/// Of spans that share an id, this many are compared with a child, around its start.
const MAX_CANDIDATES: usize = 16;

/// The spans that have one id: usually one, or a CLIENT and its SERVER, or those of several attempts.
struct SameId {
    id: SpanId,
    places: Range<usize>,
    server: Option<usize>,
}

impl SameId {
    /// A child belongs to a span of its own service, else to a server.
    fn parent_of(&self, child: &Span, spans: &[Span]) -> usize {
        let first = self.places.start;
        if self.places.len() == 1 {
            return first;
        }
        let own = first + spans[self.places.clone()].partition_point(|span| span.service() < child.service());
        let is_own = own < self.places.end && spans[own].is_in_service_of(child);
        self.best_fit(if is_own { own } else { self.server.unwrap_or(first) }, child, spans)
    }

    /// Of the span at `first` and those like it, the one that `child` overlaps most, or else the nearest.
    fn best_fit(&self, first: usize, child: &Span, spans: &[Span]) -> usize {
        let rest = &spans[first..self.places.end];
        let alike = &rest[..rest.partition_point(|it| it.is_in_service_of(&rest[0]) && it.kind() == rest[0].kind())];
        let from = alike.partition_point(|span| span.start <= child.start).saturating_sub(MAX_CANDIDATES / 2);
        let misfit = |span: &Span| {
            let (one, other) = (span.interval(), child.interval());
            i128::from(one.start.max(other.start)) - i128::from(one.end.min(other.end))
        };
        first + (from..alike.len()).take(MAX_CANDIDATES).min_by_key(|&at| misfit(&alike[at])).unwrap_or(0)
    }
}

/// Takes spans as [`distinct`] leaves them.
pub(super) fn parents(spans: &[Span]) -> Vec<Parent> {
    let mut parents = vec![Parent::Root; spans.len()];
    let mut index = Vec::with_capacity(spans.len());
    let mut first = 0;
    for group in spans.chunk_by(|a, b| a.id == b.id) {
        let mut same_id = SameId { id: group[0].id, places: first..first + group.len(), server: None };
        if group.len() > 1 {
            let of_kind = |kind| (first..first + group.len()).filter(move |&at| spans[at].kind() == kind);
            same_id.server = of_kind(Kind::Server).next();
            if let Some(client) = of_kind(Kind::Client).next() {
                of_kind(Kind::Server)
                    .for_each(|at| parents[at] = Parent::At(same_id.best_fit(client, &spans[at], spans)));
            }
        }
        index.push(same_id);
        first += group.len();
    }
    for (span, parent) in spans.iter().zip(&mut parents) {
        if let (Some(id), Parent::Root) = (span.parent, *parent) {
            let found = index.binary_search_by_key(&id, |same_id| same_id.id);
            *parent = found.map_or(Parent::Missing, |at| Parent::At(index[at].parent_of(span, spans)));
        }
    }
    parents
}

/// Orders spans so that parents come before their children, and marks the members of loops.
pub(super) fn top_down(parents: &mut [Parent]) -> Vec<usize> {
    let mut seen = vec![false; parents.len()];
    let mut order = Vec::with_capacity(parents.len());
    for start in 0..parents.len() {
        let path_start = order.len();
        let mut next = Parent::At(start);
        while let Parent::At(at) = next {
            if std::mem::replace(&mut seen[at], true) {
                for &member in order[path_start..].iter().skip_while(|&&earlier| earlier != at) {
                    parents[member] = Parent::Looped;
                }
                break;
            }
            order.push(at);
            next = parents[at];
        }
        order[path_start..].reverse();
    }
    order
}
