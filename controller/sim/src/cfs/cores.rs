//! How the kernel shares the host's cores when more threads want to run than there are cores.
//!
//! Each core has its own threads, and splits its time by their weights. A container's weight is split over its threads.
//! A waking thread takes an idle core, or else the lighter of two that chance picks; a core that goes idle takes a
//! thread from the fullest. Only now and then is the load evened out. So two heavy threads may share a core while a
//! light one has another to itself, which is why a tiny weight does not make batch work harmless.

use rand::RngExt;

use crate::wiring::Random;

/// The seconds between two rounds of the load balancer on a busy host.
const BALANCE_INTERVAL: f64 = 0.032;

/// A thread that has work and quota.
#[derive(Clone, Copy)]
pub struct Runnable {
    pub core: Option<usize>,
    pub weight: f64,
    /// The share of a core that it gets.
    pub speed: f64,
}

impl Default for Runnable {
    fn default() -> Self {
        Self { core: None, weight: 1.0, speed: 1.0 }
    }
}

pub struct Cores {
    /// The sum of the weights on each, and the number of its threads.
    loads: Vec<(f64, usize)>,
    balanced_at: f64,
    random: Random,
}

impl Cores {
    pub fn new(count: usize, random: Random) -> Self {
        Self { loads: vec![(0.0, 0); count], balanced_at: 0.0, random }
    }

    pub fn count(&self) -> usize {
        self.loads.len()
    }

    /// Gives each thread a core and a speed. Those that have a core keep it, unless they are moved.
    pub fn share(&mut self, threads: &mut [&mut Runnable], now: f64) {
        self.loads.fill((0.0, 0));
        threads.iter_mut().for_each(|thread| _ = thread.core.take().map(|core| self.put(thread, core)));
        for thread in threads.iter_mut().filter(|thread| thread.core.is_none()) {
            let [one, other] = [(); 2].map(|()| self.random.random_range(0..self.loads.len()));
            let lighter = if self.loads[one].0 <= self.loads[other].0 { one } else { other };
            self.put(thread, self.idle().unwrap_or(lighter));
        }
        while let Some(idle) = self.idle()
            && self.pull(threads, idle)
        {}
        if now >= self.balanced_at + BALANCE_INTERVAL {
            self.balanced_at = now;
            for core in 0..self.loads.len() {
                self.pull(threads, core);
            }
        }
        for thread in threads {
            thread.speed = thread.core.map_or(1.0, |core| (thread.weight / self.loads[core].0).min(1.0));
        }
    }

    fn idle(&self) -> Option<usize> {
        self.loads.iter().position(|(_, count)| *count == 0)
    }

    fn put(&mut self, thread: &mut Runnable, core: usize) {
        if let Some(left) = thread.core.replace(core) {
            self.loads[left] = (self.loads[left].0 - thread.weight, self.loads[left].1 - 1);
        }
        self.loads[core] = (self.loads[core].0 + thread.weight, self.loads[core].1 + 1);
    }

    /// Moves the thread to `core` that would gain the most there, if any would.
    fn pull(&mut self, threads: &mut [&mut Runnable], core: usize) -> bool {
        let gain = |thread: &Runnable| {
            let (load, count) = thread.core.map_or((0.0, 0), |own| self.loads[own]);
            if count > 1 { (load - thread.weight - self.loads[core].0).min(thread.weight) } else { 0.0 }
        };
        let best = threads
            .iter_mut()
            .filter(|thread| gain(thread) > 0.0)
            .max_by(|one, other| gain(one).total_cmp(&gain(other)));
        best.map(|thread| self.put(thread, core)).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn speeds<const N: usize>(cores: usize, mut threads: [Runnable; N], now: f64) -> [f64; N] {
        Cores::new(cores, crate::wiring::random(1, "cores")).share(&mut threads.each_mut(), now);
        threads.map(|thread| thread.speed)
    }

    #[test]
    fn a_core_is_split_by_weight() {
        assert_eq!(speeds(1, [3.0, 1.0].map(|weight| Runnable { weight, ..Runnable::default() }), 0.0), [0.75, 0.25]);
    }

    #[test]
    fn heavy_threads_share_a_core_until_the_balancer_parts_them() {
        let threads =
            [(0, 99.0), (0, 99.0), (1, 1.0)].map(|(core, weight)| Runnable { core: Some(core), weight, speed: 1.0 });
        assert_eq!(speeds(2, threads, 0.0), [0.5, 0.5, 1.0]);
        assert_eq!(speeds(2, threads, 1.0), [1.0, 0.99, 0.01]);
    }
}
