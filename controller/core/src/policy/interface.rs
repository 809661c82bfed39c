//! The one interface behind `--policy`.

use std::collections::BTreeMap;

use trimtab_graph::Name;

use crate::budget::{Budgets, Model};
use crate::cluster::Guidance;
use crate::container::Container;
use crate::estimates::Estimates;
use crate::matching::Batch;
use crate::stack::Stack;
use crate::{Cores, Learnt, Reason};

pub(crate) struct Decision {
    pub quota: Cores,
    pub reason: Reason,
}

pub(crate) trait Policy: Send {
    /// Splits the objectives of `model`, which is about to replace the stack's.
    fn budgets(&mut self, model: &Model, stack: &Stack) -> Budgets;

    /// Takes newly settled visits.
    fn learn(&mut self, stack: &Stack, batches: &[Batch]);

    /// One decision for each container, in the stack's order. The controller applies grace and bounds afterwards.
    fn decide(&mut self, stack: &Stack) -> Vec<Decision>;

    /// Nothing for a policy that has nothing worth keeping.
    fn learnt(&self, _stack: &Stack) -> Option<Learnt> {
        None
    }

    fn inherit(&mut self, _learnt: Learnt) {}

    fn estimates<'a>(&'a self, _container: &'a Container) -> Estimates<'a> {
        Estimates::default()
    }

    /// Only on a coordinator. It is by node.
    fn guidance(&mut self, _stack: &Stack) -> BTreeMap<Name, Vec<Guidance>> {
        BTreeMap::new()
    }
}
