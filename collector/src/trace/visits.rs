//! Splits a call tree into visits, and works out each one's calls, local time and wait.

use super::model::{Call, Client, Target, Trace, Visit};
use super::tree::{self, Parent};
use crate::span::{Endpoint, Interval, Kind, Peer, Span, Timing, union};
use crate::warnings::{Counters, WarningKind};

/// What a span takes over from its parent within a visit.
#[derive(Clone, Copy, Default)]
struct Inherited<'a> {
    /// `None` at and below an orphan.
    visit: Option<usize>,
    /// The nearest CLIENT span, which may be this one.
    client: Option<usize>,
    peer: Option<&'a Peer>,
    endpoint: Option<&'a Endpoint>,
    /// The visit does not wait for this branch.
    detached: bool,
}

/// What lies below a span. Visits and clients are noted at the nearest CLIENT span above them.
#[derive(Clone, Copy, Default)]
struct Descendants {
    children: bool,
    clients: bool,
    visits: u32,
    awaited_visits: bool,
}

/// How one visit led to another.
struct Link {
    callee: usize,
    caller: usize,
    client: Option<usize>,
    awaited: bool,
}

struct Splitter<'a> {
    spans: &'a [Span],
    inherited: Vec<Inherited<'a>>,
    below: Vec<Descendants>,
    links: Vec<Link>,
    visits: Vec<Visit<'a>>,
}

pub(super) fn find<'a>(spans: &'a [Span], counters: &Counters) -> Trace<'a> {
    let mut parents = tree::parents(spans);
    let order = tree::top_down(&mut parents);
    let mut splitter = Splitter {
        spans,
        inherited: vec![Inherited::default(); spans.len()],
        below: vec![Descendants::default(); spans.len()],
        links: Vec::new(),
        visits: Vec::new(),
    };
    for parent in &parents {
        if let Parent::At(parent) = *parent {
            splitter.below[parent].children = true;
        }
    }
    for at in order {
        let above = match parents[at] {
            Parent::At(parent) => splitter.descend(parent, at),
            Parent::Looped => {
                counters.add(WarningKind::Loops, 1);
                Inherited::default()
            }
            Parent::Missing if !spans[at].kind().receives() => {
                counters.add(WarningKind::Orphans, 1);
                Inherited::default()
            }
            Parent::Root | Parent::Missing => splitter.start_visit(at, None, true),
        };
        splitter.place(at, above);
    }
    splitter.measure(&parents)
}

impl<'a> Splitter<'a> {
    fn start_visit(&mut self, at: usize, caller: Option<usize>, direct: bool) -> Inherited<'a> {
        let entry = &self.spans[at];
        self.visits.push(Visit {
            entry,
            inferred: None,
            caller,
            direct,
            local: entry.interval().nanos(),
            wait: 0,
            weight: entry.shape.weight().or(caller.map(|caller| self.visits[caller].weight)).unwrap_or(1.0),
            left_out: None,
            steers: entry.timing() == Timing::Valid && !entry.resource.outside,
        });
        Inherited { visit: Some(self.visits.len() - 1), ..Inherited::default() }
    }

    /// Goes on in the parent's visit, or starts one.
    fn descend(&mut self, parent_at: usize, at: usize) -> Inherited<'a> {
        let (parent, span, above) = (&self.spans[parent_at], &self.spans[at], self.inherited[parent_at]);
        let detached = above.detached || span.shape.follows;
        let crosses = parent.service() != span.service();
        let is_entry = (crosses && !self.stands_in(parent_at, at))
            || (span.kind().receives() && (parent.kind().sends() || above.visit.is_none()));
        if !is_entry {
            return Inherited { detached, ..above };
        }
        // Below an orphan of its own service, such as a middleware's span, this is still where the request came in.
        let place = self.start_visit(at, above.visit, !crosses && !parent.kind().sends());
        if let (Some(caller), Some(callee)) = (above.visit, place.visit) {
            let awaited = !detached && span.kind() != Kind::Consumer && parent.kind() != Kind::Producer;
            self.links.push(Link { callee, caller, client: above.client, awaited });
            if let Some(client) = above.client {
                self.below[client].visits += 1;
                self.below[client].awaited_visits |= awaited;
            }
        }
        place
    }

    /// A childless CLIENT span in another service than its parent is only the parent's call to that service.
    fn stands_in(&self, parent_at: usize, at: usize) -> bool {
        let span = &self.spans[at];
        span.kind() == Kind::Client && !self.below[at].children && span.service() != self.spans[parent_at].service()
    }

    fn place(&mut self, at: usize, mut place: Inherited<'a>) {
        let span = &self.spans[at];
        if span.kind() == Kind::Client {
            if let Some(outer) = place.client.replace(at) {
                self.below[outer].clients = true;
            }
            place.peer = span.shape.peer.iter().chain(place.peer).min_by_key(|peer| peer.rank);
            let own = span.shape.endpoint.as_deref();
            place.endpoint = own.filter(|own| own.host.is_some() || own.ip.is_some()).or(place.endpoint).or(own);
        }
        self.inherited[at] = place;
    }

    fn measure(mut self, parents: &[Parent]) -> Trace<'a> {
        let mut calls = Vec::new();
        let mut waiting = Vec::new();

        for (at, span) in self.spans.iter().enumerate().filter(|(_, span)| span.kind() == Kind::Client) {
            let (place, below, interval) = (self.inherited[at], self.below[at], span.interval());
            let Some(caller) = place.visit else { continue };
            // Time that a call of unknown length took would pass for local time.
            self.visits[caller].steers &= span.timing() == Timing::Valid;
            let asynchronous =
                place.detached || (below.visits > 0 && !below.awaited_visits) || self.outlasts(interval, caller);
            if !asynchronous {
                waiting.push((caller, interval));
            }
            if !below.clients && below.visits == 0 {
                let name = match parents[at] {
                    Parent::At(parent) if self.stands_in(parent, at) => Some(span.service()),
                    _ => place.peer.map(|peer| &peer.name),
                };
                calls.push(Call {
                    caller,
                    target: Target::External(name),
                    client: self.client(at),
                    interval,
                    asynchronous,
                });
            }
        }

        for &Link { callee, caller, client, awaited } in &self.links {
            let entry = self.visits[callee].entry;
            let span = client.map_or(entry, |client| &self.spans[client]);
            let interval = span.interval();
            let asynchronous = !awaited || self.outlasts(interval, caller);
            match client {
                Some(client) if self.below[client].visits == 1 => {
                    self.visits[callee].wait = interval.nanos().saturating_sub(entry.interval().nanos());
                }
                None if !asynchronous => {
                    self.visits[caller].steers &= entry.timing() == Timing::Valid;
                    waiting.push((caller, interval));
                }
                _ => {}
            }
            let client = client.and_then(|at| self.client(at));
            calls.push(Call { caller, target: Target::Visit(callee), client, interval, asynchronous });
        }

        waiting.sort_unstable();
        for of_one in waiting.chunk_by(|a, b| a.0 == b.0) {
            let visit = &mut self.visits[of_one[0].0];
            let entry = visit.entry.interval();
            visit.local -= union(of_one.iter().map(|call| call.1)).map(|call| call.overlap(entry)).sum::<u64>();
        }
        Trace { spans: self.spans.len(), visits: self.visits, calls }
    }

    fn client(&self, at: usize) -> Option<Client<'a>> {
        Some(Client { span: &self.spans[at], endpoint: self.inherited[at].endpoint? })
    }

    /// More than half of the call lies after the caller's end.
    fn outlasts(&self, call: Interval, caller: usize) -> bool {
        let after = call.end.saturating_sub(call.start.max(self.visits[caller].entry.interval().end));
        after > call.nanos() / 2
    }
}
