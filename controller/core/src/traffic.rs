//! How many requests a container serves.

use std::time::Duration;

/// Seconds after which a visit counts for 1/e. Spans come in batches, some seconds apart.
const MEMORY: f64 = 20.0;

/// Sums that fade.
#[derive(Default)]
pub(crate) struct Traffic {
    visits: f64,
    direct: f64,
    seconds: f64,
    faded_at: Duration,
}

impl Traffic {
    pub fn fade(&mut self, now: Duration) {
        let span = now.saturating_sub(std::mem::replace(&mut self.faded_at, now)).as_secs_f64();
        let kept = (-span / MEMORY).exp();
        // The time before the first trace has settled says nothing.
        let seconds = if self.visits > 0.0 { self.seconds * kept + MEMORY * (1.0 - kept) } else { 0.0 };
        (self.visits, self.direct, self.seconds) = (self.visits * kept, self.direct * kept, seconds);
    }

    pub fn add(&mut self, weight: f64, is_direct: bool) {
        self.visits += weight;
        self.direct += if is_direct { weight } else { 0.0 };
    }

    /// Visits a second, and those of them that entered the stack here. Nothing until a few batches have come.
    pub fn rates(&self) -> Option<(f64, f64)> {
        (self.seconds > MEMORY / 2.0).then(|| (self.visits / self.seconds, self.direct / self.seconds))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steady_rate_is_found_however_long_the_first_trace_took() {
        let mut traffic = Traffic::default();
        for second in 0..140 {
            traffic.fade(Duration::from_secs(second));
            assert_eq!(traffic.rates().is_some(), second > 113, "{second}");
            for is_direct in [true, false, false].into_iter().filter(|_| second >= 100) {
                traffic.add(10.0, is_direct);
            }
        }
        let (visits, direct) = traffic.rates().unwrap();
        assert!((29.0..32.0).contains(&visits) && (visits / direct - 3.0).abs() < 1e-9, "{visits} and {direct}");
    }
}
