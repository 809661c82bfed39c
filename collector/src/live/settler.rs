//! The pending traces, which decoders add to, and the thread that takes out those that have settled.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::refusal::Refusal;
use super::{Reader, Vital};
use crate::Settings;
use crate::assembler::{Assembler, Pace, Settled};
use crate::ledger::Live;
use crate::span::Batch;
use crate::trace::Trace;
use crate::warnings::Counters;

const POLL: Duration = Duration::from_millis(500);
/// Just fits a table of 2^17 slots: 1 MiB.
const REMEMBERED_TRACES: usize = 114_000;

/// The thread ends when this is dropped, or when a panic has left the traces in doubt.
pub(super) struct Settler(Arc<Mutex<Timed>>);

struct Timed {
    assembler: Assembler,
    now: Duration,
    looked: Instant,
}

impl Timed {
    /// A stall, such as a paused container, is not silence: the missing spans may be waiting in the sockets.
    fn now(&mut self) -> Duration {
        let before = std::mem::replace(&mut self.looked, Instant::now());
        self.now += self.looked.duration_since(before).min(4 * POLL);
        self.now
    }

    fn poll(&mut self) -> (Duration, Vec<Settled>) {
        let now = self.now();
        (now, self.assembler.poll(now))
    }
}

impl Settler {
    pub fn spawn(settings: &Settings, counters: Counters, reader: Reader) -> std::io::Result<Self> {
        let assembler = Assembler::new(settings, counters.clone(), REMEMBERED_TRACES);
        let settler = Self(Arc::new(Mutex::new(Timed { assembler, now: Duration::ZERO, looked: Instant::now() })));
        let pending = Arc::downgrade(&settler.0);
        std::thread::Builder::new().name("settler".into()).spawn(move || {
            let vital = Vital(reader);
            while let Some((now, traces)) = pending.upgrade().and_then(|it| Some(it.lock().ok()?.poll())) {
                let due = Instant::now() + POLL;
                for mut settled in traces {
                    let live = Live { now, id: settled.id, weight: settled.weight };
                    let trace = Trace::new(&mut settled.spans, &counters);
                    vital.0.ledger().record(&trace, Some(live));
                }
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
            }
        })?;
        Ok(settler)
    }

    /// Of a trace that is worth decoding.
    pub fn least_rank(&self) -> u32 {
        self.0.lock().map_or(0, |timed| timed.assembler.least_rank())
    }

    pub fn add(&self, batch: Batch, pace: Pace) -> Result<(), Refusal> {
        let mut timed = self.0.lock().map_err(|_| Refusal::Unavailable)?;
        let now = timed.now();
        timed.assembler.add(now, batch);
        timed.assembler.shed(now, pace);
        Ok(())
    }
}
