//! An agent's changes of quota, kept until the coordinator acknowledges them.
//!
//! Changes are numbered, so the coordinator can skip those that it already has. One of release 0.1.0 cannot, and
//! acknowledges nothing: it is sent each change at most once.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};

use prost::Message;
use tracing::warn;

use crate::wire::{Answer, Change, Report};

/// Beyond this many, the oldest are dropped.
const MAX_CHANGES: usize = 10_000;
/// Of one report. A backlog must not make it too large for the coordinator.
const MAX_BATCH_BYTES: usize = 512 << 10;

pub(crate) struct Outbox {
    session: u64,
    changes: VecDeque<Change>,
    /// The number of the first of `changes`.
    first: u64,
    /// Changes below this number have been in a call, whether or not it was answered.
    sent: u64,
    dropped: u64,
}

impl Outbox {
    pub fn new() -> Self {
        Self {
            session: RandomState::new().hash_one(()).max(1),
            changes: VecDeque::new(),
            first: 0,
            sent: 0,
            dropped: 0,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    pub fn extend(&mut self, changes: impl IntoIterator<Item = Change>) {
        let before = self.dropped;
        for change in changes {
            // An invalid one would have every later report refused.
            if change.check().is_err() {
                self.dropped += 1;
                continue;
            }
            if self.changes.len() == MAX_CHANGES {
                self.remove_below(self.first + 1);
                self.dropped += 1;
            }
            self.changes.push_back(change);
        }
        if self.dropped.checked_ilog2() != before.checked_ilog2() {
            warn!(so_far = self.dropped, "dropped changes of quota that cannot be delivered to the coordinator");
        }
    }

    /// Names the session, so that the answer says which changes have arrived.
    pub fn identify(&self, report: &mut Report) {
        (report.session, report.first_change) = (self.session, self.first);
    }

    /// The oldest changes, as many as one report takes.
    pub fn next_batch(&mut self) -> Vec<Change> {
        let mut bytes = 0;
        let has_room = |change: &&Change| {
            let before = bytes;
            bytes += change.encoded_len();
            before < MAX_BATCH_BYTES
        };
        let batch: Vec<_> = self.changes.iter().take_while(has_room).cloned().collect();
        self.sent = self.sent.max(self.first + batch.len() as u64);
        batch
    }

    pub fn acknowledge(&mut self, answer: &Answer) {
        self.remove_below(answer.next_change.map_or(self.sent, |next| next.min(self.sent)));
    }

    fn remove_below(&mut self, number: u64) {
        while self.first < number && self.changes.pop_front().is_some() {
            self.first += 1;
        }
    }
}
