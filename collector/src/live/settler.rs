//! The thread that owns the pending traces, and tells them the time.

use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};
use std::time::{Duration, Instant};

use super::pool::Held;
use super::{Reader, Vital};
use crate::Settings;
use crate::assembler::Assembler;
use crate::ledger::Live;
use crate::span::Batch;
use crate::trace::Trace;
use crate::warnings::Counters;

const POLL: Duration = Duration::from_millis(500);
const QUEUED_BATCHES: usize = 16;
/// Just fits a table of 2^17 slots: 1 MiB.
const REMEMBERED_TRACES: usize = 114_000;

/// The thread ends when the last sender is dropped.
pub(super) fn spawn(
    settings: &Settings,
    counters: Counters,
    reader: Reader,
) -> std::io::Result<SyncSender<(Batch, Held)>> {
    let (sender, batches) = mpsc::sync_channel(QUEUED_BATCHES);
    let mut assembler = Assembler::new(settings, counters.clone(), REMEMBERED_TRACES);
    std::thread::Builder::new().name("settler".into()).spawn(move || {
        let vital = Vital(reader);
        let (mut now, mut next_poll, mut woken) = (Duration::ZERO, POLL, Instant::now());
        loop {
            let received = batches.recv_timeout(next_poll.saturating_sub(now + woken.elapsed()));
            // A stall, such as a paused container, is not silence: the missing spans may be waiting in the sockets.
            let before = std::mem::replace(&mut woken, Instant::now());
            now += woken.duration_since(before).min(4 * POLL);
            match received {
                Ok((batch, _held)) => {
                    assembler.add(now, batch);
                    assembler.shed(now);
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            if now >= next_poll {
                next_poll = now + POLL;
                for mut settled in assembler.poll(now) {
                    let live = Live { now, id: settled.id, weight: settled.weight };
                    let trace = Trace::new(&mut settled.spans, &counters);
                    vital.0.ledger().record(&trace, Some(live));
                }
            }
        }
    })?;
    Ok(sender)
}
