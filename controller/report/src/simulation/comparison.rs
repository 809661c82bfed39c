//! The input of the reports of a simulation.

use trimtab_sim::{Contender, Outcome, Scenario};

/// One scenario, and what each policy made of it.
pub struct Comparison {
    pub name: String,
    pub scenario: Scenario,
    pub outcomes: Vec<(Contender, Outcome)>,
}
