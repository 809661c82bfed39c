//! How much delay a quota causes.
//!
//! A quota `q` is a token bucket that is refilled each period `P`. Work arrives at random, `m` cores on average, in
//! batches of `c` seconds of CPU. As in any such queue, the work `V` that an arrival finds has an exponential tail,
//! and the arrival is delayed by what the bucket, half full on average, does not cover:
//!
//! ```text
//! P(V > v) = exp(−θ · v),  where (exp(θc) − 1) / (θc) = q / m
//! delay    = max(0, V + c − q · P / 2) / q
//! ```
//!
//! For a given delay, a busy service thus needs a smaller share of head room than a quiet one.

/// All in cores and seconds.
#[derive(Clone, Copy)]
pub struct Queue {
    pub demand: f64,
    pub burstiness: f64,
    pub period: f64,
}

impl Queue {
    pub fn mean_delay(&self, quota: f64) -> f64 {
        // Solves for θc to within 4%.
        let log_ratio = (quota / self.demand).ln();
        let theta = (log_ratio + log_ratio.ln_1p()) / self.burstiness;
        let uncovered = self.burstiness - quota * self.period / 2.0;
        (uncovered.max(0.0) + (theta * uncovered.min(0.0)).exp() / theta) / quota
    }

    /// The least head room whose mean delay is at most `delay`, to within a few percent.
    pub fn headroom_for(&self, delay: f64) -> f64 {
        let (mut too_little, mut enough) = (1e-3_f64, 1e2_f64);
        for _ in 0..9 {
            let headroom = (too_little * enough).sqrt();
            if self.mean_delay(self.demand + headroom) > delay { too_little = headroom } else { enough = headroom }
        }
        enough
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const QUEUE: Queue = Queue { demand: 0.2, burstiness: 0.004, period: 0.1 };

    #[test]
    fn the_quota_for_a_delay_gives_that_delay() {
        for delay in [0.001, 0.01, 0.1] {
            let reached = QUEUE.mean_delay(QUEUE.demand + QUEUE.headroom_for(delay));
            assert!(reached <= delay && reached > 0.8 * delay, "{reached} for {delay}");
        }
    }

    #[test]
    fn a_busy_service_needs_a_smaller_share_of_head_room() {
        let busy = Queue { demand: 2.0, ..QUEUE };
        assert!(busy.headroom_for(0.005) / busy.demand < 0.1);
        assert!(QUEUE.headroom_for(0.005) / QUEUE.demand > 0.3);
    }

    #[test]
    fn a_lone_request_fits_however_rare_it_is() {
        let rare = Queue { demand: 0.001, burstiness: 0.05, period: 0.1 };
        assert!(rare.headroom_for(0.01) > 0.5);
    }
}
