//! Containers that share the host's cores.

use std::collections::VecDeque;

use super::cgroup::{Cgroup, Job};
use super::timers::Earliest;

pub struct Host<T> {
    cgroups: Vec<Cgroup<T>>,
    next: Earliest,
    free_cores: usize,
    /// Containers that have budget and work, in the order in which they ran out of cores.
    waiting: VecDeque<usize>,
}

impl<T: Copy> Host<T> {
    pub fn new(cgroups: Vec<Cgroup<T>>, cores: usize) -> Self {
        let mut next = Earliest::new(cgroups.len());
        cgroups.iter().enumerate().for_each(|(at, cgroup)| next.set(at, cgroup.next_event()));
        Self { cgroups, next, free_cores: cores, waiting: VecDeque::new() }
    }

    pub fn next_at(&self) -> f64 {
        self.next.get().0
    }

    /// Runs up to the next event, and returns the job that it ends, with its container.
    pub fn step(&mut self) -> Option<(usize, Job<T>)> {
        let (now, at) = self.next.get();
        self.cgroups[at].advance(now);
        let finished = self.cgroups[at].take_finished(&mut self.free_cores);
        self.serve_waiting(now);
        self.schedule(at, now);
        self.serve_waiting(now);
        finished.map(|job| (at, job))
    }

    pub fn with<R>(&mut self, at: usize, now: f64, change: impl FnOnce(&mut Cgroup<T>) -> R) -> R {
        self.cgroups[at].advance(now);
        let result = change(&mut self.cgroups[at]);
        self.schedule(at, now);
        result
    }

    fn serve_waiting(&mut self, now: f64) {
        while let Some(at) = self.waiting.pop_front_if(|_| self.free_cores > 0) {
            self.schedule(at, now);
        }
    }

    fn schedule(&mut self, at: usize, now: f64) {
        let cgroup = &mut self.cgroups[at];
        cgroup.advance(now);
        if cgroup.schedule(&mut self.free_cores) && !self.waiting.contains(&at) {
            self.waiting.push_back(at);
        }
        self.next.set(at, cgroup.next_event());
    }
}
