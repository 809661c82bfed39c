//! Finds a service that wants far more CPU than its requests explain.
//!
//! With a raised weight it would starve the host, as it could not have without trimtab. So it gets its own weight back,
//! and may be capped like batch work. What is usual is learnt anew for each container, so a deploy is no runaway.

use std::time::Duration;

use super::tuning::TUNING;
use crate::Cores;
use crate::container::Container;
use crate::urgency::Attainment;

/// Below this many visits a second, usage is mostly background work.
const MIN_RATE: f64 = 0.1;

#[derive(Default)]
pub struct Runaway {
    /// Sums that fade, from the steps in which it did not run away.
    usual_cores: f64,
    usual_rate: f64,
    steps: u32,
    episode: Option<Episode>,
}

struct Episode {
    since: Duration,
    is_confirmed: bool,
    is_demoted: bool,
    /// The cores that its requests explain.
    expected: f64,
    /// A cap may only cost an objective of its own that was lost already, or that has room for it.
    was_missed: bool,
    is_exempt: bool,
}

impl Runaway {
    pub fn step(&mut self, now: Duration, container: &Container, host: Cores) {
        let Some((usage, rate)) = container.usage.zip(container.urgency.visit_rate) else { return };
        let (rate, objectives) = (rate.max(MIN_RATE), &container.urgency.objectives);
        let is_known = TUNING.step * self.steps >= TUNING.runaway_delay;
        let expected = if is_known { self.usual_cores / self.usual_rate * rate } else { f64::INFINITY };
        // Once it is held back, its usage is low for that reason alone.
        let (demand, margin) = match self.episode {
            Some(_) => (container.runnable.0 + container.waiting().unwrap_or(0.0), TUNING.runaway_share / 2.0),
            None => (usage.0, TUNING.runaway_share),
        };
        if demand <= TUNING.runaway_factor * expected + margin * host.0 {
            self.episode = None;
            let kept = 1.0 - TUNING.step.div_duration_f64(TUNING.usual_memory);
            (self.usual_cores, self.usual_rate) = (kept * self.usual_cores + usage.0, kept * self.usual_rate + rate);
            self.steps = self.steps.saturating_add(1);
            return;
        }

        let episode = self.episode.get_or_insert(Episode {
            since: now,
            is_confirmed: false,
            is_demoted: false,
            expected,
            was_missed: false,
            is_exempt: false,
        });
        if !episode.is_confirmed {
            episode.is_confirmed = now >= episode.since + TUNING.runaway_delay;
            episode.was_missed = objectives.iter().filter(|it| it.is_tight()).all(|it| it.ratio() > Some(1.0))
                && objectives.iter().any(Attainment::is_tight);
        }
        episode.expected = expected;
        episode.is_demoted |= episode.is_confirmed || usage.0 > TUNING.starving_share * host.0;
        episode.is_exempt |= episode.is_confirmed && !episode.was_missed && objectives.iter().any(Attainment::is_tight);
    }

    pub fn is_confirmed(&self) -> bool {
        self.episode.as_ref().is_some_and(|episode| episode.is_confirmed)
    }

    pub fn is_demoted(&self) -> bool {
        self.episode.as_ref().is_some_and(|episode| episode.is_demoted)
    }

    /// Nothing if it may not be capped.
    pub fn lowest_cap(&self) -> Option<Cores> {
        let episode = self.episode.as_ref().filter(|episode| episode.is_confirmed && !episode.is_exempt)?;
        Some(Cores(TUNING.runaway_factor * episode.expected))
    }
}
