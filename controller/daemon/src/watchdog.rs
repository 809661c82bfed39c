//! Notices a control loop that has stopped ticking.

/// The supervisor checks once a second.
const MAX_IDLE_CHECKS: u32 = 10;

/// It counts checks and not time, so that a host that slept is not taken for a loop that is stuck.
#[derive(Default)]
pub struct Watchdog {
    ticks: u64,
    idle_checks: u32,
}

impl Watchdog {
    pub fn is_stuck(&mut self, ticks: u64) -> bool {
        self.idle_checks = if ticks == self.ticks { self.idle_checks + 1 } else { 0 };
        self.ticks = ticks;
        self.idle_checks >= MAX_IDLE_CHECKS
    }
}

#[cfg(test)]
mod tests {
    use super::Watchdog;

    #[test]
    fn only_a_loop_that_has_stopped_counts_as_stuck() {
        let mut watchdog = Watchdog::default();
        assert!((0..100).all(|check| !watchdog.is_stuck(check / 9)));
        assert_eq!((0..20).position(|_| watchdog.is_stuck(50)), Some(10));
    }
}
