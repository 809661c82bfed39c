//! A trace as visits to services, and the calls between them.

use std::sync::Arc;

use trimtab_graph::{Instance, Name};

use crate::span::{Endpoint, Flag, Interval, Kind, Purpose, Shape, Span};
use crate::warnings::WarningKind;

/// One request's time in one service. Times are in nanoseconds.
#[derive(Debug)]
pub(crate) struct Visit<'a> {
    /// Of an inferred visit, the caller's CLIENT span.
    pub entry: &'a Span,
    /// What its entry span counts as, which is not always the span's own kind.
    pub kind: Kind,
    pub has_children: bool,
    /// The inner span with the longest route, where the entry span has an HTTP method and no route.
    pub inner_route: Option<&'a Shape>,
    /// Its name, where that is not its entry span's.
    pub renamed: Option<Name>,
    pub purpose: Purpose,
    pub inferred: Option<Box<Inferred>>,
    /// The visit that asked for this one. It comes earlier in [`Trace::visits`].
    pub caller: Option<usize>,
    pub direct: bool,
    pub local: u64,
    pub wait: u64,
    /// How many requests it stands for, according to the sampler.
    pub weight: f64,
    /// Why it is in no report, if so.
    pub left_out: Option<WarningKind>,
    /// Its times can be trusted to steer a quota.
    pub steers: bool,
}

/// Where a visit took place, if it is known only from its caller's span.
#[derive(Debug)]
pub(crate) struct Inferred {
    pub service: Name,
    pub instance: Arc<Instance>,
}

impl<'a> Visit<'a> {
    /// A middleware's span has only a prefix of the route, so the longest counts.
    pub fn offer_route(&mut self, inner: &'a Shape) {
        let length = |shape: &Shape| shape.route.as_ref().map(|route| route.len());
        let Shape { method, route, .. } = &*self.entry.shape;
        if method.is_some() && route.is_none() && length(inner) > self.inner_route.and_then(length) {
            self.inner_route = Some(inner);
        }
    }

    pub fn has_failed(&self) -> bool {
        self.entry.has(Flag::Failed)
    }

    pub fn service(&self) -> &Name {
        self.inferred.as_ref().map_or(self.entry.service(), |inferred| &inferred.service)
    }

    pub fn operation(&self) -> &Name {
        self.renamed.as_ref().unwrap_or(&self.entry.shape.operation)
    }

    pub fn instance(&self) -> &Arc<Instance> {
        self.inferred.as_ref().map_or(&self.entry.resource.instance, |inferred| &inferred.instance)
    }
}

/// A call's CLIENT span, and the endpoint that it or a CLIENT span above it names.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Client<'a> {
    pub span: &'a Span,
    pub endpoint: &'a Endpoint,
}

#[derive(Debug)]
pub(crate) enum Target<'a> {
    Visit(usize),
    External(Option<&'a Name>),
    /// A service of the stack, where the call makes no visit. It counts as an external of that name.
    Service(Name),
}

#[derive(Debug)]
pub(crate) struct Call<'a> {
    pub caller: usize,
    pub target: Target<'a>,
    pub client: Option<Client<'a>>,
    /// On the caller's clock, where it made a CLIENT span.
    pub interval: Interval,
    pub asynchronous: bool,
}

#[derive(Debug)]
pub(crate) struct Trace<'a> {
    pub spans: usize,
    pub visits: Vec<Visit<'a>>,
    pub calls: Vec<Call<'a>>,
}
