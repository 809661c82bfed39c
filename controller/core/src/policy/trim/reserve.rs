//! Head room for what the queue model cannot know: a host whose speed wanders, so that every request costs more for
//! some seconds. That takes a share of demand, however busy the service is. It shows only as missed objectives.

use super::tuning::TUNING;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reserve {
    /// Of demand.
    share: f64,
    raised_at: Option<f64>,
}

impl Default for Reserve {
    fn default() -> Self {
        Self::of(TUNING.initial_reserve)
    }
}

impl Reserve {
    pub fn of(share: f64) -> Self {
        Self { share: share.clamp(0.0, TUNING.max_reserve), raised_at: None }
    }

    pub fn restore_initial(&mut self) {
        self.share = self.share.max(TUNING.initial_reserve);
    }

    pub fn held(&mut self) {
        // A host that has caused a miss will again, so that reserve has to outlast many windows.
        let fall = if self.raised_at.is_some() { TUNING.reserve_fall_after_miss } else { TUNING.reserve_fall };
        self.share = (self.share - fall).max(0.0);
    }

    /// `began` is when the last request over the limit did. Traces come several steps late, and a request from before
    /// the last rise cannot show that the rise was too small.
    pub fn missed(&mut self, began: f64, now: f64) {
        if self.raised_at.is_none_or(|at| at < began) {
            *self = Self { share: (self.share + TUNING.reserve_rise).min(TUNING.max_reserve), raised_at: Some(now) };
        }
    }

    pub fn share(self) -> f64 {
        self.share
    }
}
