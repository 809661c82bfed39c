//! What a back end says about a container that is to be managed.

use std::time::Duration;

use trimtab_graph::Name;

use crate::{Cores, Objective, Weight};

pub type ContainerId = Name;

/// What a container says about the service in it, for matching it to spans.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Identity {
    /// The `trimtab.service` label, which nothing overrules.
    pub labelled: Option<Name>,
    /// Its host name, unless it shares the host's.
    pub host_name: Option<Name>,
    /// The service that it is taken to run until a span says otherwise.
    pub presumed: Name,
}

impl Identity {
    /// The service that a container runs, as far as can be told without its spans.
    pub fn service(&self) -> &Name {
        self.labelled.as_ref().unwrap_or(&self.presumed)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct ContainerSpec {
    pub id: ContainerId,
    pub name: Name,
    pub identity: Identity,
    /// Differs after each restart.
    pub run: Name,
    pub objective: Option<Objective>,
    pub min_cpus: Option<Cores>,
    pub max_cpus: Option<Cores>,
    /// The user's own limit, or `capacity` if there is none.
    pub limit: Cores,
    /// The most that the host can give.
    pub capacity: Cores,
    /// Its quota during the grace period, if that is not its ceiling.
    pub opening: Option<Cores>,
    /// The user's own weight, if there is one.
    pub weight: Option<Weight>,
    /// A person has just set that, so it stands during the grace period.
    pub is_weight_new: bool,
    /// The scheduler's period, in which the quota is handed out.
    pub period: Duration,
    /// No policy steers it: it gets whatever the objectives do not need.
    pub best_effort: bool,
}
