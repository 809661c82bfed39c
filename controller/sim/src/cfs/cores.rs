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
pub struct Seat {
    pub core: Option<usize>,
    pub weight: f64,
    /// The share of a core that it gets.
    pub speed: f64,
}

impl Default for Seat {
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

    /// Gives each seat a core and a speed. Those that have a core keep it, unless they are moved.
    pub fn share(&mut self, seats: &mut [&mut Seat], now: f64) {
        self.loads.fill((0.0, 0));
        seats.iter_mut().for_each(|seat| _ = seat.core.take().map(|core| self.put(seat, core)));
        for seat in seats.iter_mut().filter(|seat| seat.core.is_none()) {
            let [one, other] = [(); 2].map(|()| self.random.random_range(0..self.loads.len()));
            let lighter = if self.loads[one].0 <= self.loads[other].0 { one } else { other };
            self.put(seat, self.idle().unwrap_or(lighter));
        }
        while let Some(idle) = self.idle()
            && self.pull(seats, idle)
        {}
        if now >= self.balanced_at + BALANCE_INTERVAL {
            self.balanced_at = now;
            for core in 0..self.loads.len() {
                self.pull(seats, core);
            }
        }
        for seat in seats {
            seat.speed = seat.core.map_or(1.0, |core| (seat.weight / self.loads[core].0).min(1.0));
        }
    }

    fn idle(&self) -> Option<usize> {
        self.loads.iter().position(|(_, threads)| *threads == 0)
    }

    fn put(&mut self, seat: &mut Seat, core: usize) {
        if let Some(left) = seat.core.replace(core) {
            self.loads[left] = (self.loads[left].0 - seat.weight, self.loads[left].1 - 1);
        }
        self.loads[core] = (self.loads[core].0 + seat.weight, self.loads[core].1 + 1);
    }

    /// Moves the thread to `core` that would gain the most there, if any would.
    fn pull(&mut self, seats: &mut [&mut Seat], core: usize) -> bool {
        let gain = |seat: &Seat| {
            let (load, threads) = seat.core.map_or((0.0, 0), |own| self.loads[own]);
            if threads > 1 { (load - seat.weight - self.loads[core].0).min(seat.weight) } else { 0.0 }
        };
        let best =
            seats.iter_mut().filter(|seat| gain(seat) > 0.0).max_by(|one, other| gain(one).total_cmp(&gain(other)));
        best.map(|seat| self.put(seat, core)).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn speeds<const N: usize>(cores: usize, mut seats: [Seat; N], now: f64) -> [f64; N] {
        Cores::new(cores, crate::wiring::random(1, "cores")).share(&mut seats.each_mut(), now);
        seats.map(|seat| seat.speed)
    }

    #[test]
    fn a_core_is_split_by_weight() {
        assert_eq!(speeds(1, [3.0, 1.0].map(|weight| Seat { weight, ..Seat::default() }), 0.0), [0.75, 0.25]);
    }

    #[test]
    fn heavy_threads_share_a_core_until_the_balancer_parts_them() {
        let seats =
            [(0, 99.0), (0, 99.0), (1, 1.0)].map(|(core, weight)| Seat { core: Some(core), weight, speed: 1.0 });
        assert_eq!(speeds(2, seats, 0.0), [0.5, 0.5, 1.0]);
        assert_eq!(speeds(2, seats, 1.0), [1.0, 0.99, 0.01]);
    }
}
