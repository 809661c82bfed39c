//! Head room for what the queue model cannot know: a host whose speed wanders, so that every request costs more for
//! some seconds. That takes a share of demand, however busy the service is. It shows only as missed objectives.

/// A host is taken for a little restless until it has shown otherwise.
const FIRST: f64 = 0.12;
pub const MOST: f64 = 0.4;
/// One missed step is forgotten over about fifty that hold, which is several of the windows that people judge by.
const RISE: f64 = 0.08;
const FALL: f64 = 0.0015;

/// A share of demand.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reserve(f64);

impl Default for Reserve {
    fn default() -> Self {
        Self(FIRST)
    }
}

impl Reserve {
    pub fn of(share: f64) -> Self {
        Self(share.clamp(0.0, MOST))
    }

    pub fn distrust(&mut self) {
        self.0 = self.0.max(FIRST);
    }

    pub fn step(&mut self, was_missed: bool) {
        *self = Self::of(self.0 + if was_missed { RISE } else { -FALL });
    }

    pub fn share(self) -> f64 {
        self.0
    }
}
