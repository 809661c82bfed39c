//! Containers that share the host's cores.

use std::time::Duration;

use trimtab_core::Counters;

use super::cgroup::{Cgroup, Job};
use super::cores::Cores;
use super::timers::Earliest;

pub struct Host<T> {
    cgroups: Vec<Cgroup<T>>,
    next: Earliest,
    cores: Cores,
    /// The threads that have work and quota.
    runnable: usize,
    is_contended: bool,
}

impl<T: Copy> Host<T> {
    pub fn new(cgroups: Vec<Cgroup<T>>, cores: Cores) -> Self {
        let mut next = Earliest::new(cgroups.len());
        cgroups.iter().enumerate().for_each(|(at, cgroup)| next.set(at, cgroup.next_event()));
        Self { cgroups, next, cores, runnable: 0, is_contended: false }
    }

    pub fn next_at(&self) -> f64 {
        self.next.get().0
    }

    /// Runs up to the next event, and returns the job that it ends, with its container.
    pub fn step(&mut self) -> Option<(usize, Job<T>)> {
        let (now, at) = self.next.get();
        self.with(at, now, Cgroup::take_finished).map(|job| (at, job))
    }

    pub fn with<R>(&mut self, at: usize, now: f64, change: impl FnOnce(&mut Cgroup<T>) -> R) -> R {
        let cgroup = &mut self.cgroups[at];
        self.runnable -= cgroup.runnable();
        cgroup.advance(now);
        let result = change(cgroup);
        cgroup.schedule();
        self.runnable += cgroup.runnable();
        self.next.set(at, cgroup.next_event());
        let is_contended = self.runnable > self.cores.count();
        if std::mem::replace(&mut self.is_contended, is_contended) || is_contended {
            self.share_cores(now);
        }
        result
    }

    fn share_cores(&mut self, now: f64) {
        self.cgroups.iter_mut().filter(|cgroup| cgroup.runnable() > 0).for_each(|cgroup| cgroup.advance(now));
        let mut threads: Vec<_> = self.cgroups.iter_mut().flat_map(Cgroup::runnables).collect();
        if self.is_contended {
            self.cores.share(&mut threads, now);
        } else {
            threads.into_iter().for_each(|thread| *thread = Default::default());
        }
        for (at, cgroup) in self.cgroups.iter().enumerate().filter(|(_, cgroup)| cgroup.runnable() > 0) {
            self.next.set(at, cgroup.next_event());
        }
    }

    /// Of all containers together.
    pub fn counters(&mut self, now: f64) -> Counters {
        let used: f64 = (0..self.cgroups.len()).map(|at| self.with(at, now, |cgroup| cgroup.used)).sum();
        Counters { at: Duration::from_secs_f64(now), used: Duration::from_secs_f64(used), ..Counters::default() }
    }
}
