//! A mean over about the last window, in which old values fade.

use super::tuning::TUNING;

#[derive(Default)]
pub struct RecentMean {
    pub value: f64,
    seconds: f64,
}

impl RecentMean {
    pub fn add(&mut self, value: f64, seconds: f64) {
        self.seconds = (self.seconds + seconds).min(TUNING.window.as_secs_f64());
        self.value += (value - self.value) * (seconds / self.seconds).min(1.0);
    }

    /// For a mean of zeros and ones.
    pub fn is_mostly_true(&self) -> bool {
        self.value > 0.5
    }
}
