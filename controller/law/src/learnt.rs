//! What `trim` has learnt that takes minutes to learn again. All else is back within a grace period.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use trimtab_graph::Name;

use crate::Objective;

/// It is stored, so a change to these fields needs a new version of the format. No figure is trusted when it is read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Learnt {
    pub(crate) objectives: Vec<OfObjective>,
    pub(crate) services: BTreeMap<Name, OfService>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct OfObjective {
    pub service: Name,
    pub objective: Objective,
    pub share: f64,
    pub reserve: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct OfService {
    pub correction: f64,
    pub claim_seconds: f64,
}
