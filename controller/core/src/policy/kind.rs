//! The values of `--policy`.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer};
use trimtab_graph::Visit;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum PolicyKind {
    #[default]
    Trim,
    Guard,
    NeptunePlus,
    Neptune,
    Fixed,
    K8sCpu,
    K8sCpuFast,
    Captain,
    Vpa,
}

impl PolicyKind {
    pub const ALL: [PolicyKind; 9] = [
        Self::Trim,
        Self::Guard,
        Self::NeptunePlus,
        Self::Neptune,
        Self::Fixed,
        Self::K8sCpu,
        Self::K8sCpuFast,
        Self::Captain,
        Self::Vpa,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Trim => "trim",
            Self::Guard => "guard",
            Self::NeptunePlus => "neptune-plus",
            Self::Neptune => "neptune",
            Self::Fixed => "fixed",
            Self::K8sCpu => "k8s-cpu",
            Self::K8sCpuFast => "k8s-cpu-fast",
            Self::Captain => "captain",
            Self::Vpa => "vpa",
        }
    }

    /// Whether traces have any bearing on its quotas.
    pub fn reads_traces(self) -> bool {
        matches!(self, Self::Trim | Self::Guard | Self::NeptunePlus | Self::Neptune)
    }

    /// Whether it is one of trimtab's own, which run the loops of `trim` and raise weights. The others are kept as
    /// their authors made them.
    pub fn is_native(self) -> bool {
        matches!(self, Self::Trim | Self::Guard)
    }

    /// The part of a visit that this policy holds against a set point.
    pub(crate) fn steered_time(self, visit: &Visit) -> Duration {
        match self {
            Self::NeptunePlus => visit.local,
            Self::Neptune => visit.response,
            _ => visit.local.saturating_add(visit.wait),
        }
    }
}

impl fmt::Display for PolicyKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for PolicyKind {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let known = || Self::ALL.map(Self::name).join(", ");
        let found = Self::ALL.into_iter().find(|kind| kind.name() == name);
        found.ok_or_else(|| format!("there is no policy {name:?}; choose from {}", known()))
    }
}

impl<'de> Deserialize<'de> for PolicyKind {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        crate::units::from_text(deserializer, "the name of a policy")
    }
}
