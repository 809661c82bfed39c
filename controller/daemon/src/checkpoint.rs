//! Keeps what the control loop has learnt and seen on disk. It has a thread of its own, since a disk can hang.

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;

use tokio::task::JoinHandle;
use trimtab_backend::{EvidenceFile, LearntFile};
use trimtab_core::recommend::Evidence;

use crate::state::SharedState;

/// The most that a kill can lose. Writing more often would wear a memory card.
const INTERVAL: Duration = Duration::from_secs(60);
/// The evidence is far larger, so it is written after ten intervals and then after every sixty.
const FIRST_EVIDENCE_ROUND: u64 = 10;
const ROUNDS_PER_EVIDENCE: u64 = 60;
const LAST_WRITE_TIMEOUT: Duration = Duration::from_secs(3);

pub struct Checkpoint {
    stop: Sender<()>,
    writer: JoinHandle<()>,
}

impl Checkpoint {
    pub fn start(mut learnt: Option<LearntFile>, mut evidence: Option<EvidenceFile>, state: Arc<SharedState>) -> Self {
        let (stop, stopped) = mpsc::channel();
        let writer = tokio::task::spawn_blocking(move || {
            for round in 1_u64.. {
                let is_last = stopped.recv_timeout(INTERVAL) != Err(RecvTimeoutError::Timeout);
                if let (Some(file), Some(learnt)) = (&mut learnt, &*state.learnt.read()) {
                    file.keep(learnt.clone());
                }
                let is_due = is_last || round % ROUNDS_PER_EVIDENCE == FIRST_EVIDENCE_ROUND;
                if let Some(file) = evidence.as_mut().filter(|_| is_due) {
                    file.keep(Evidence::clone(&state.evidence.read()));
                }
                if is_last {
                    break;
                }
            }
        });
        Self { stop, writer }
    }

    pub async fn finish(self) {
        drop(self.stop);
        tokio::time::timeout(LAST_WRITE_TIMEOUT, self.writer).await.ok();
    }
}
