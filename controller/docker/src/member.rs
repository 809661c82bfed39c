//! What a container's keeper and the control loop tell each other.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use tokio::sync::Notify;
use trimtab_graph::Name;
use trimtab_law::{ContainerSpec, Cores, Counters, Objective};

use crate::sensor::Sensor;

/// Where a container with a label of ours stands.
#[derive(Clone, Default)]
pub enum Standing {
    /// Not looked at yet.
    #[default]
    Unknown,
    /// Stopped or paused.
    Absent,
    Unmanaged {
        name: Name,
        why: String,
        /// A service can have an objective without being managed, as a gateway might.
        objective: Option<(Name, Objective)>,
    },
    Managed(Box<Managed>),
}

impl Standing {
    pub fn managed(&self) -> Option<&Managed> {
        match self {
            Self::Managed(managed) => Some(managed),
            _ => None,
        }
    }

    /// The objectives in these containers' labels, by service. Where replicas disagree, the tightest holds.
    pub fn objectives<'a>(standings: impl IntoIterator<Item = &'a Self>) -> BTreeMap<Name, Objective> {
        let labelled = |standing: &Self| match standing {
            Self::Unmanaged { objective, .. } => objective.clone(),
            Self::Managed(managed) => Some((managed.spec.identity.service().clone(), managed.spec.objective?)),
            Self::Unknown | Self::Absent => None,
        };
        let mut objectives: Vec<_> = standings.into_iter().filter_map(labelled).collect();
        objectives.sort_by_key(|(_, objective)| Reverse(objective.limit));
        objectives.into_iter().collect()
    }
}

#[derive(Clone)]
pub struct Managed {
    pub spec: ContainerSpec,
    /// Its key under `services:` in the Compose file.
    pub compose_service: Option<Name>,
    /// The user wrote `cpu_quota:` or `cpu_period:`, beside which the engine refuses `cpus:`.
    pub has_quota_fields: bool,
    /// The user's own limit, if there is one.
    pub original: Option<Cores>,
    /// The limit that the engine holds now, if there is one.
    pub applied: Option<Cores>,
    /// Why the last try at setting its quota failed.
    pub fault: Option<String>,
    pub(crate) sensor: Arc<Sensor>,
}

impl Managed {
    /// The latest counters, with their time counted from `origin`.
    pub fn counters(&self, origin: Instant) -> Option<Counters> {
        self.sensor.read(origin)
    }

    /// `cgroup` or `stats`.
    pub fn sensor(&self) -> &'static str {
        self.sensor.name()
    }
}

/// A quota to set.
#[derive(Clone, Debug)]
pub(crate) struct Order {
    /// The [`ContainerSpec::run`] that it was planned for. It lapses when the container restarts.
    pub run: Name,
    pub quota: Cores,
    pub why: String,
}

#[derive(Default)]
pub(crate) struct Member {
    standing: Mutex<Standing>,
    order: Mutex<Option<Order>>,
    pub wake: Notify,
}

impl Member {
    pub fn standing(&self) -> MutexGuard<'_, Standing> {
        self.standing.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn order(&self) -> MutexGuard<'_, Option<Order>> {
        self.order.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
