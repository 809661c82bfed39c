//! Keeps what the control loop has learnt on disk. It has a thread of its own, since a disk can hang.

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;

use tokio::task::JoinHandle;
use trimtab_docker::LearntFile;

use super::Board;

/// The most that a kill can lose. Writing more often would wear a memory card.
const INTERVAL: Duration = Duration::from_secs(60);
const LAST_WRITE: Duration = Duration::from_secs(3);

pub struct Scribe {
    stop: Sender<()>,
    writer: JoinHandle<()>,
}

impl Scribe {
    pub fn start(mut file: LearntFile, board: Arc<Board>) -> Self {
        let (stop, stopped) = mpsc::channel();
        let writer = tokio::task::spawn_blocking(move || {
            let mut goes_on = true;
            while goes_on {
                goes_on = stopped.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout);
                if let Some(learnt) = &*board.learnt.read() {
                    file.keep(learnt.clone());
                }
            }
        });
        Self { stop, writer }
    }

    pub async fn finish(self) {
        drop(self.stop);
        tokio::time::timeout(LAST_WRITE, self.writer).await.ok();
    }
}
