//! Finds each span's parent. Nothing here recurses, and nothing depends on the order of arrival.

use std::cmp::Ordering;

use crate::span::{Kind, Span, SpanId, Timing};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Parent {
    Root,
    Missing,
    /// The span is its own ancestor.
    Looped,
    At(usize),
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

/// The spans that have one id: usually one, or a CLIENT and its SERVER.
struct SameId {
    id: SpanId,
    first: usize,
    count: usize,
    server: Option<usize>,
}

impl SameId {
    /// A child belongs to the span of its own service, else to the server.
    fn parent_of(&self, child: &Span, spans: &[Span]) -> usize {
        if self.count == 1 {
            return self.first;
        }
        let group = &spans[self.first..][..self.count];
        let at = group.partition_point(|span| span.service() < child.service());
        match group.get(at) {
            Some(span) if span.service() == child.service() => self.first + at,
            _ => self.server.unwrap_or(self.first),
        }
    }
}

/// Takes spans as [`distinct`] leaves them.
pub(super) fn parents(spans: &[Span]) -> Vec<Parent> {
    let mut parents = vec![Parent::Root; spans.len()];
    let mut index = Vec::with_capacity(spans.len());
    let mut first = 0;
    for group in spans.chunk_by(|a, b| a.id == b.id) {
        let find = |kind| group.iter().position(|span| span.kind() == kind).map(|at| first + at);
        if let Some(client) = find(Kind::Client) {
            for (at, _) in group.iter().enumerate().filter(|(_, span)| span.kind() == Kind::Server) {
                parents[first + at] = Parent::At(client);
            }
        }
        index.push(SameId { id: group[0].id, first, count: group.len(), server: find(Kind::Server) });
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
