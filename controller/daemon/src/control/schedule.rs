//! When ticks are due, and how late they are. It reads no clock.

use std::time::Duration;

pub const TICKS_PER_SECOND: u64 = 10;
/// The CPU scheduler's usual period.
const PERIOD: Duration = Duration::from_millis(1000 / TICKS_PER_SECOND);
/// Counters that are read again sooner than this show only noise.
const MIN_PAUSE: Duration = Duration::from_millis(50);

/// Ticks are due at fixed times, a period apart, so one that overruns makes the next late.
pub struct Schedule {
    due: Duration,
}

impl Schedule {
    pub fn starting_at(due: Duration) -> Self {
        Self { due }
    }

    /// Returns how late this tick is, and how many ticks are skipped because their whole period has passed.
    pub fn begin_tick(&mut self, now: Duration) -> (Duration, u32) {
        let lateness = now.saturating_sub(self.due);
        let skipped = lateness.div_duration_f64(PERIOD) as u32;
        self.due += PERIOD * skipped.saturating_add(1);
        (lateness, skipped)
    }

    /// How long to sleep after a tick that ends at `now`.
    pub fn pause(&self, now: Duration) -> Duration {
        self.due.saturating_sub(now).max(MIN_PAUSE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::TickCounts;

    /// Runs 10 s of virtual time. Takes the milliseconds that each tick works, and oversleeps.
    fn run(cost: impl Fn(u64) -> [u64; 2]) -> TickCounts {
        let (mut now, counts) = (Duration::ZERO, TickCounts::default());
        let mut schedule = Schedule::starting_at(now);
        while now < Duration::from_secs(10) {
            let [work, oversleep] = cost(counts.run()).map(Duration::from_millis);
            let (lateness, skipped) = schedule.begin_tick(now);
            counts.add(lateness, skipped);
            now += work;
            now += schedule.pause(now) + oversleep;
        }
        counts
    }

    #[test]
    fn short_ticks_are_all_on_time() {
        let counts = run(|_| [30, 0]);
        assert_eq!((counts.run(), counts.late()), (100, [0; 4]));
    }

    #[test]
    fn an_overrun_counts_the_ticks_that_it_skips_and_the_one_that_it_delays() {
        let counts = run(|tick| [if tick == 10 { 350 } else { 0 }, 0]);
        assert_eq!((counts.run(), counts.late()), (97, [4; 4]));
    }

    #[test]
    fn an_overrun_within_a_period_delays_the_next_tick() {
        let counts = run(|tick| [if tick == 10 { 60 } else { 0 }, 0]);
        assert_eq!((counts.run(), counts.late()), (100, [1, 1, 0, 0]));
    }

    #[test]
    fn a_thread_that_wakes_late_counts_the_ticks_that_it_skips() {
        let counts = run(|tick| [0, if tick == 10 { 520 } else { 0 }]);
        assert_eq!((counts.run(), counts.late()), (95, [6; 4]));
    }
}
