//! Requests that wait for the backend, within one bound on their bytes.
//!
//! Each signal has a lane, so a backend that has trouble with metrics still gets its traces.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard, PoisonError};

use tokio::sync::Notify;

use crate::otlp::{Payload, Signal};

/// What a request takes beside its bytes.
const OVERHEAD_BYTES: usize = 128;

pub(super) fn weight(payload: &Payload) -> usize {
    payload.bytes.len() + OVERHEAD_BYTES
}

#[derive(Default)]
struct Lane {
    waiting: VecDeque<Payload>,
    bytes: usize,
}

#[derive(Default)]
struct State {
    lanes: [Lane; Signal::ALL.len()],
    /// These two include the requests that are under way.
    bytes: usize,
    requests: usize,
}

impl State {
    fn pop(&mut self, signal: Signal) -> Option<Payload> {
        let lane = &mut self.lanes[signal as usize];
        lane.waiting.pop_front().inspect(|payload| lane.bytes -= weight(payload))
    }

    fn release(&mut self, weight: usize) {
        self.bytes -= weight;
        self.requests -= 1;
    }
}

pub(super) struct Queue {
    max_bytes: usize,
    state: Mutex<State>,
    arrivals: [Notify; Signal::ALL.len()],
}

impl Queue {
    pub fn new(max_bytes: usize) -> Self {
        Self { max_bytes, state: Mutex::default(), arrivals: Default::default() }
    }

    /// Makes room by dropping the oldest requests of the fullest lane, and returns how many were lost.
    pub fn push(&self, payload: Payload) -> u64 {
        let (mut state, needed, signal) = (self.state(), weight(&payload), payload.signal);
        let under_way = state.bytes - state.lanes.iter().map(|lane| lane.bytes).sum::<usize>();
        // A request larger than the whole queue still goes to a backend that keeps up.
        if state.requests > 0 && under_way + needed > self.max_bytes {
            return 1;
        }
        let mut dropped = 0;
        while state.bytes + needed > self.max_bytes {
            let fullest = Signal::ALL.into_iter().max_by_key(|&signal| state.lanes[signal as usize].bytes);
            let Some(oldest) = fullest.and_then(|signal| state.pop(signal)) else { break };
            state.release(weight(&oldest));
            dropped += 1;
        }
        state.bytes += needed;
        state.requests += 1;
        state.lanes[signal as usize].bytes += needed;
        state.lanes[signal as usize].waiting.push_back(payload);
        self.arrivals[signal as usize].notify_one();
        dropped
    }

    /// The request keeps its room until [`Self::release`].
    pub async fn next(&self, signal: Signal) -> Payload {
        loop {
            let mut arrival = std::pin::pin!(self.arrivals[signal as usize].notified());
            arrival.as_mut().enable();
            if let Some(payload) = self.state().pop(signal) {
                return payload;
            }
            arrival.await;
        }
    }

    pub fn release(&self, weight: usize) {
        self.state().release(weight);
    }

    pub fn undelivered(&self) -> usize {
        self.state().requests
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::otlp::Format;

    fn request(signal: Signal, mark: u8, weight: usize) -> Payload {
        Payload {
            signal,
            format: Format::Protobuf,
            compression: None,
            bytes: vec![mark; weight - OVERHEAD_BYTES].into(),
        }
    }

    #[tokio::test]
    async fn a_flood_of_one_signal_pushes_out_its_own_oldest() {
        let queue = Queue::new(4000);
        queue.push(request(Signal::Traces, 0, 1000));
        let dropped: u64 = (1..=10).map(|mark| queue.push(request(Signal::Logs, mark, 1000))).sum();
        assert_eq!((dropped, queue.undelivered()), (7, 4));
        assert_eq!(queue.next(Signal::Traces).await.bytes[0], 0);
        assert_eq!(queue.next(Signal::Logs).await.bytes[0], 8);
    }

    #[tokio::test]
    async fn requests_under_way_count_against_the_bound() {
        let queue = Queue::new(4000);
        assert_eq!(queue.push(request(Signal::Traces, 0, 9000)), 0);
        let under_way = queue.next(Signal::Traces).await;
        assert_eq!(queue.push(request(Signal::Traces, 1, 1000)), 1);
        queue.release(weight(&under_way));
        assert_eq!((queue.push(request(Signal::Traces, 2, 1000)), queue.undelivered()), (0, 1));
    }
}
