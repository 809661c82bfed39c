//! The result: where instances run, and where requests go.

use crate::{Instance, Placement};

#[derive(Debug)]
pub struct Plan {
    pub communities: Vec<CommunityPlan>,
}

/// Delays are requests a second times milliseconds.
#[derive(Debug)]
pub struct CommunityPlan {
    pub nodes: Vec<usize>,
    pub placement: Placement,
    pub routes: Vec<Route>,
    pub total_delay: f64,
    /// The least that was found, before disruption counted.
    pub least_delay: f64,
    /// The optimum is at most this share below `least_delay`, or above the load on GPUs.
    pub gap: f64,
    /// Whether no plan disrupts less, for sure. Nothing if there is no current placement.
    pub is_least_disruption: Option<bool>,
}

#[derive(Clone, Copy, Debug)]
pub struct Route {
    pub from: usize,
    pub to: Instance,
    /// Of the requests for that service that arise on `from`.
    pub share: f64,
    /// Requests a second.
    pub rate: f64,
}

impl Plan {
    pub fn placement(&self) -> Placement {
        self.communities.iter().flat_map(|community| &community.placement).copied().collect()
    }

    pub fn routes(&self) -> impl Iterator<Item = &Route> {
        self.communities.iter().flat_map(|community| &community.routes)
    }

    pub fn total_delay(&self) -> f64 {
        self.communities.iter().map(|community| community.total_delay).sum()
    }

    /// The widest of any community.
    pub fn gap(&self) -> f64 {
        self.communities.iter().map(|community| community.gap).fold(0.0, f64::max)
    }
}
