//! State that a policy keeps for each container.

use std::collections::{BTreeMap, BTreeSet};

use crate::container::Container;
use crate::stack::Stack;

/// An entry goes when its container stops or restarts.
#[derive(Default)]
pub struct PerContainer<T>(BTreeMap<u64, T>);

impl<T: Default> PerContainer<T> {
    pub fn of(&mut self, container: &Container) -> &mut T {
        self.0.entry(container.key).or_default()
    }

    pub fn get(&self, container: &Container) -> Option<&T> {
        self.0.get(&container.key)
    }

    pub fn forget_departed(&mut self, stack: &Stack) {
        if self.0.len() > stack.containers.len() {
            let present: BTreeSet<u64> = stack.containers.iter().map(|container| container.key).collect();
            self.0.retain(|key, _| present.contains(key));
        }
    }
}
