//! Splits a call tree into visits, and works out each one's calls, local time and wait.

use super::model::{Call, Client, Target, Trace, Visit};
use super::roles::{Arrival, Role, Roles};
use crate::span::{Endpoint, Flag, Kind, Peer, Span, Timing, union};
use crate::warnings::{Counters, WarningKind};

/// What a span takes over from its parent within a visit.
#[derive(Clone, Copy, Default)]
struct Inherited<'a> {
    /// `None` at and below an orphan.
    visit: Option<usize>,
    /// The nearest call, which may be this one.
    client: Option<usize>,
    peer: Option<&'a Peer>,
    endpoint: Option<&'a Endpoint>,
    /// The visit does not wait for this branch.
    detached: bool,
}

/// What lies below a span. Visits and clients are noted at the nearest CLIENT span above them.
#[derive(Clone, Copy, Default)]
struct Descendants {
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
    roles: Roles<'a>,
    inherited: Vec<Inherited<'a>>,
    below: Vec<Descendants>,
    links: Vec<Link>,
    visits: Vec<Visit<'a>>,
}

pub(super) fn find<'a>(spans: &'a [Span], counters: &Counters) -> Trace<'a> {
    let mut splitter = Splitter {
        spans,
        roles: Roles::of(spans),
        inherited: vec![Inherited::default(); spans.len()],
        below: vec![Descendants::default(); spans.len()],
        links: Vec::new(),
        visits: Vec::new(),
    };
    for at in std::mem::take(&mut splitter.roles.order) {
        let place = match splitter.roles.nodes[at].role {
            Role::Entry(arrival) => splitter.start_visit(at, arrival),
            Role::Fetch(_) | Role::Part => splitter.above(at),
            role @ (Role::Orphan | Role::Looped) => {
                counters.add(if role == Role::Orphan { WarningKind::Orphans } else { WarningKind::Loops }, 1);
                Inherited::default()
            }
        };
        splitter.place(at, place);
    }
    splitter.measure()
}

impl<'a> Splitter<'a> {
    /// What its parent passes on. A fetch passes on what it got, to its handlers alone.
    fn above(&self, at: usize) -> Inherited<'a> {
        let Roles { parents, nodes, .. } = &self.roles;
        let passes_on = |parent: &usize| nodes[at].is_handler || !matches!(nodes[*parent].role, Role::Fetch(_));
        let above = parents[at].place().filter(passes_on).map(|parent| self.inherited[parent]).unwrap_or_default();
        Inherited { detached: above.detached || self.spans[at].has(Flag::Follows), ..above }
    }

    fn start_visit(&mut self, at: usize, arrival: Arrival) -> Inherited<'a> {
        let (entry, callee) = (&self.spans[at], self.visits.len());
        let above = if arrival == Arrival::Direct { Inherited::default() } else { self.above(at) };
        self.visits.push(Visit {
            entry,
            kind: match (entry.kind(), arrival) {
                _ if self.roles.nodes[at].is_handler => Kind::Consumer,
                (Kind::Consumer, Arrival::Request) => Kind::Server,
                (kind, _) => kind,
            },
            has_children: self.roles.nodes[at].has_children,
            inner_route: None,
            renamed: None,
            purpose: entry.shape.purpose,
            inferred: None,
            caller: above.visit,
            direct: arrival == Arrival::Direct,
            local: entry.interval().nanos(),
            wait: 0,
            weight: entry.shape.weight().or(above.visit.map(|caller| self.visits[caller].weight)).unwrap_or(1.0),
            left_out: None,
            steers: entry.timing() == Timing::Valid && !entry.resource.outside,
        });
        if let Some(caller) = above.visit {
            let awaited = !above.detached && arrival == Arrival::Request;
            self.links.push(Link { callee, caller, client: above.client, awaited });
            if let Some(client) = above.client {
                self.below[client].visits += 1;
                self.below[client].awaited_visits |= awaited;
            }
        }
        Inherited { visit: Some(callee), ..Inherited::default() }
    }

    fn place(&mut self, at: usize, mut place: Inherited<'a>) {
        let (span, node) = (&self.spans[at], self.roles.nodes[at]);
        if node.is_call {
            if let Some(outer) = place.client.replace(at) {
                self.below[outer].clients = true;
            }
            place.peer = span.shape.peer.iter().chain(place.peer).min_by_key(|peer| peer.rank);
            let own = span.shape.endpoint.as_deref();
            place.endpoint = own.filter(|own| own.host.is_some() || own.ip.is_some()).or(place.endpoint).or(own);
        } else if let (Role::Part, Kind::Server | Kind::Internal, Some(visit)) = (node.role, span.kind(), place.visit) {
            self.visits[visit].offer_route(&span.shape);
        }
        self.inherited[at] = place;
    }

    fn measure(mut self) -> Trace<'a> {
        let mut calls = Vec::new();
        let mut waiting = Vec::new();

        for (at, span) in self.spans.iter().enumerate().filter(|(at, _)| self.roles.nodes[*at].is_call) {
            let (place, below, interval) = (self.inherited[at], self.below[at], span.interval());
            let Some(caller) = place.visit else { continue };
            // Time that a call of unknown length took would pass for local time.
            self.visits[caller].steers &= span.timing() == Timing::Valid;
            let asynchronous = place.detached
                || (below.visits > 0 && !below.awaited_visits)
                || interval.outlasts(self.visits[caller].entry.interval());
            if !asynchronous {
                waiting.push((caller, interval));
            }
            if !below.clients && below.visits == 0 {
                let name = if self.roles.stands_in(at) { Some(span.service()) } else { place.peer.map(|it| &it.name) };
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
            let asynchronous = !awaited || interval.outlasts(self.visits[caller].entry.interval());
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
}
