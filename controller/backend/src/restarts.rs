//! Follows a container's stops and starts, so that its original cap is back before it runs again.
//!
//! The engine starts a container under the cap that it stores, and runtimes size themselves by that for life. It
//! holds the container's lock through a stop and through a start, so there is time for one call between them, at most.

use std::time::Duration;

use tokio::time::Instant;
use trimtab_core::Cores;

use crate::interface::{ChangeKind, StopConfig, Workload};

/// SIGINT, SIGKILL and SIGTERM. Others, such as SIGHUP, end a container only if they are its stop signal.
const STOP_SIGNALS: [u8; 3] = [2, 9, 15];
/// A container that outlives its stop timeout by this much has survived the signal.
const HOLD_MARGIN: Duration = Duration::from_secs(20);
const MAX_HOLD: Duration = Duration::from_secs(3600);

/// Discovery tells it of events, and the reconciler of what it sees and writes.
#[derive(Default)]
pub(crate) struct Restarts {
    /// When the latest run that is known began.
    run: Option<String>,
    stop: StopConfig,
    /// The cap that the engine stores, unless that is the user's own.
    changed_cap: Option<Cores>,
    /// Whether nobody is known to have changed the container since the last inspection began.
    is_current: bool,
    is_restore_due: bool,
    hold_until: Option<Instant>,
    /// `changed_cap` at a start that no inspection has shown yet.
    cap_at_start: Option<Cores>,
    started_under: Option<Cores>,
}

impl Restarts {
    /// Returns whether the container is stopping.
    pub fn note_event(&mut self, kind: ChangeKind) -> bool {
        match kind {
            ChangeKind::Signalled(signal) if STOP_SIGNALS.contains(&signal) || self.stop.signal == Some(signal) => {
                self.hold_until = Some(Instant::now() + self.stop.timeout.min(MAX_HOLD) + HOLD_MARGIN);
                self.is_restore_due = true;
                return true;
            }
            ChangeKind::Exited => {
                self.is_restore_due = true;
                return true;
            }
            ChangeKind::Started => self.cap_at_start = self.changed_cap,
            ChangeKind::Other => self.is_current = false,
            ChangeKind::Signalled(_) | ChangeKind::Network => {}
        }
        false
    }

    /// `run` is the one that an earlier sidecar trimmed.
    pub fn take_over(&mut self, run: Option<String>) {
        self.run = run;
    }

    pub fn set_current(&mut self, is_current: bool) {
        self.is_current = is_current;
    }

    pub fn set_changed_cap(&mut self, cap: Option<Cores>) {
        self.changed_cap = cap;
    }

    /// Returns the cap of ours that the latest run began under.
    pub fn note_inspection<C>(&mut self, workload: &Workload<C>, changed_cap: Option<Cores>) -> Option<Cores> {
        (self.stop, self.changed_cap) = (workload.stop, changed_cap);
        if workload.running_since.is_some() && workload.running_since != self.run {
            let is_restart = std::mem::replace(&mut self.run, workload.running_since.clone()).is_some();
            self.started_under = self.cap_at_start.take().or(self.changed_cap.filter(|_| is_restart));
            self.hold_until = None;
        }
        self.started_under
    }

    /// Whether to write the original cap with no inspection first. That must not overwrite a person's change.
    pub fn take_urgent_restore(&mut self) -> bool {
        std::mem::take(&mut self.is_restore_due) && self.is_current
    }

    /// How much longer the originals have to stay, after a stop signal.
    pub fn hold(&self) -> Option<Duration> {
        self.hold_until.map(|until| until.saturating_duration_since(Instant::now())).filter(|left| !left.is_zero())
    }
}
