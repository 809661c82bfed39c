//! The input of every format of the graph report.

use trimtab_core::Settings;
use trimtab_core::budget::{Budgets, Model};
use trimtab_graph::Graph;

pub struct GraphData<'a> {
    /// What traces showed. An operation that they did not show is reported with its nominal times.
    pub measured: &'a Graph,
    /// The declared graph over the measured one.
    pub model: &'a Model,
    pub budgets: &'a Budgets,
    pub settings: &'a Settings,
}
