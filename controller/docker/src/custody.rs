//! Tells a limit that trimtab wrote from one that a person set. The engine stores both alike.

use trimtab_law::Cores;

use crate::journal::Entry;
use crate::limit::Limit;

/// How many unanswered writes are remembered. The engine may carry one out long after the request timed out.
const MOST_DOUBTS: usize = 16;

#[derive(Debug)]
pub(crate) struct Custody {
    /// The user's own limit.
    pub original: Limit,
    /// What the engine should hold now.
    expected: Limit,
    doubts: Vec<Limit>,
    /// The last write got no good answer, so even a limit that looks right has to be written again.
    pub is_in_doubt: bool,
}

impl Custody {
    /// Takes a container over, from a sidecar that died if `left` is its entry in the journal.
    ///
    /// Nothing records each write. So whatever that sidecar could have written counts as its own, and a squeezed
    /// limit is never taken for the user's. Its last write may still be on its way, so the limit is in doubt.
    pub fn take(stored: Limit, left: Option<&Entry>) -> Self {
        let original = left.and_then(|entry| {
            let original = entry.original.with_period_of(stored);
            let is_within = |cores: Cores| cores.0 <= entry.most_cpus.0 + 1e-9;
            let could_be_ours = stored.with_period_of(entry.original).cores().is_some_and(is_within);
            (stored.has_form_of(original) && could_be_ours).then_some(original)
        });
        let doubts = Vec::new();
        Self { original: original.unwrap_or(stored), expected: stored, doubts, is_in_doubt: left.is_some() }
    }

    /// Compares what the engine stores with what it should. True if a person has changed it.
    pub fn notice(&mut self, stored: Limit) -> bool {
        let expected = std::mem::replace(&mut self.expected, stored);
        let is_ours = |limit: &Limit| limit.with_period_of(stored) == stored;
        if is_ours(&expected) || self.doubts.iter().any(is_ours) {
            // A person who changes only the period leaves our quota in place, and that is no original.
            self.original = self.original.with_period_of(stored);
            return expected.with_period_of(stored) != expected;
        }
        self.original = stored;
        true
    }

    pub fn wrote(&mut self, limit: Limit) {
        (self.expected, self.is_in_doubt) = (limit, false);
    }

    pub fn may_have_written(&mut self, limit: Limit) {
        self.doubts.retain(|doubt| *doubt != limit);
        self.doubts.insert(0, limit);
        self.doubts.truncate(MOST_DOUBTS);
        self.is_in_doubt = true;
    }

    /// The limit that gives `quota`. The user's own is kept to the letter where it gives the same, so that a container
    /// with no limit has none at its ceiling.
    pub fn limit_for(&self, quota: Cores, capacity: Cores) -> Limit {
        const SLACK: f64 = 1e-6;
        let own = self.original.cores().unwrap_or(capacity).0;
        let is_own = (own.min(capacity.0) - SLACK..=own + SLACK).contains(&quota.0);
        if is_own { self.original } else { self.original.with(quota) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cpus(cores: f64) -> Limit {
        Limit::new((cores * 1e9) as i64, 0, 0)
    }

    fn quota(micros: i64) -> Limit {
        Limit::new(0, micros, 0)
    }

    #[test]
    fn after_a_crash_only_what_trimtab_cannot_have_written_is_the_users() {
        for (original, most, stored, expected) in [
            (cpus(0.5), 0.5, cpus(0.1), cpus(0.5)),
            (cpus(0.5), 0.5, cpus(0.5), cpus(0.5)),
            (cpus(0.5), 0.9, cpus(0.8), cpus(0.5)),
            (cpus(0.5), 0.5, cpus(0.8), cpus(0.8)),
            (quota(0), 2.0, quota(5_000), quota(0)),
            (quota(0), 2.0, cpus(0.5), cpus(0.5)),
            (quota(50_000), 0.5, quota(-1), quota(0)),
            (quota(50_000), 0.5, Limit::new(0, 20_000, 10_000), Limit::new(0, 50_000, 10_000)),
        ] {
            let entry = Entry { name: "web".into(), engine: String::new(), original, most_cpus: Cores(most) };
            assert_eq!(Custody::take(stored, Some(&entry)).original, expected, "{original} left as {stored}");
        }
    }

    #[test]
    fn a_persons_update_becomes_the_original() {
        let mut custody = Custody::take(cpus(1.0), None);
        custody.wrote(cpus(0.2));
        assert!(!custody.notice(cpus(0.2)));
        assert_eq!(custody.original, cpus(1.0));
        assert!(custody.notice(cpus(0.3)));
        assert_eq!(custody.original, cpus(0.3));
        assert!(!custody.notice(cpus(0.3)));
    }

    #[test]
    fn a_write_that_lands_late_is_not_a_persons() {
        let mut custody = Custody::take(cpus(1.0), None);
        custody.may_have_written(cpus(0.2));
        assert!(!custody.notice(cpus(1.0)) && custody.is_in_doubt);
        custody.wrote(cpus(0.4));
        assert!(!custody.notice(cpus(0.2)));
        assert_eq!(custody.original, cpus(1.0));
    }

    #[test]
    fn a_new_period_does_not_make_our_quota_the_original() {
        let mut custody = Custody::take(quota(80_000), None);
        custody.wrote(quota(10_000));
        assert!(custody.notice(Limit::new(0, 10_000, 50_000)));
        assert_eq!(custody.original, Limit::new(0, 80_000, 50_000));
    }

    #[test]
    fn the_ceiling_is_the_original_to_the_letter() {
        let limit = |original, cores| Custody::take(original, None).limit_for(Cores(cores), Cores(2.0));
        assert_eq!(limit(quota(0), 2.0), quota(0));
        assert_eq!(limit(quota(400_000), 2.0), quota(400_000));
        assert_eq!(limit(quota(33_333), 0.33333), quota(33_333));
        assert_eq!(limit(quota(0), 1.99), quota(199_000));
        assert_eq!(limit(cpus(0.5), 0.75), cpus(0.75));
    }
}
