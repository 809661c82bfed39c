//! The changes of quota that the coordinator has received and its control loop has yet to take, without repeats.

use std::collections::HashMap;
use std::time::Duration;

use tracing::warn;

use crate::wire::{Change, Report};

const MAX_CHANGES: usize = 20_000;
/// Numbered changes can wait at their agent, so they leave room for those that are sent only once.
const MAX_NUMBERED_CHANGES: usize = MAX_CHANGES / 2;
/// Twice the most nodes. A session outlives its node's entry, since an agent may repeat itself after any outage.
const MAX_SESSIONS: usize = 4_000;

#[derive(Default)]
struct Session {
    next_change: u64,
    last_seen: Duration,
}

#[derive(Default)]
pub(crate) struct Inbox {
    changes: Vec<Change>,
    sessions: HashMap<u64, Session>,
    dropped: u64,
}

impl Inbox {
    /// Moves the new changes that fit out of the report. Returns the number of the next one that is wanted.
    pub fn receive(&mut self, now: Duration, report: &mut Report) -> Option<u64> {
        let changes = std::mem::take(&mut report.changes);
        if report.session == 0 {
            self.receive_unnumbered(changes);
            return None;
        }
        if !self.sessions.contains_key(&report.session) && self.sessions.len() >= MAX_SESSIONS {
            self.forget_oldest_session();
        }
        let session = self.sessions.entry(report.session).or_default();
        let repeats = usize::try_from(session.next_change.saturating_sub(report.first_change)).unwrap_or(usize::MAX);
        let before = self.changes.len();
        self.changes.extend(changes.into_iter().skip(repeats).take(MAX_NUMBERED_CHANGES.saturating_sub(before)));
        let taken = (self.changes.len() - before) as u64;
        // Numbers are skipped where the agent has dropped changes, or an earlier coordinator took them.
        session.next_change = session.next_change.max(report.first_change).saturating_add(taken);
        session.last_seen = now;
        Some(session.next_change)
    }

    pub fn take(&mut self) -> Vec<Change> {
        std::mem::take(&mut self.changes)
    }

    fn receive_unnumbered(&mut self, changes: Vec<Change>) {
        let (room, before) = (MAX_CHANGES - self.changes.len(), self.dropped);
        self.dropped += changes.len().saturating_sub(room) as u64;
        self.changes.extend(changes.into_iter().take(room));
        if self.dropped.checked_ilog2() != before.checked_ilog2() {
            warn!(so_far = self.dropped, "dropped changes of quota that came too fast; update the agents");
        }
    }

    fn forget_oldest_session(&mut self) {
        if let Some((&oldest, _)) = self.sessions.iter().min_by_key(|(_, session)| session.last_seen) {
            self.sessions.remove(&oldest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_session_that_was_seen_longest_ago_is_forgotten() {
        let mut inbox = Inbox::default();
        let mut is_taken = |session: u64| {
            let mut report = Report { session, changes: vec![Change::default()], ..Report::default() };
            inbox.receive(Duration::from_secs(session), &mut report);
            !inbox.take().is_empty()
        };
        assert!((1..=MAX_SESSIONS as u64 + 1).all(&mut is_taken));
        assert_eq!((is_taken(2), is_taken(1)), (false, true));
    }
}
