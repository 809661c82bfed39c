//! A collector that can be stalled, and a sidecar's loop around it.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;
use std::time::{Duration, Instant};

use trimtab_backend::Containers;
use trimtab_collector::Directory;
use trimtab_core::{HumanDuration, Learnt, Moment, PolicyKind, Settings};
use trimtab_daemon::control::{ControlLoop, Role};
use trimtab_daemon::roles::Sidecar;
use trimtab_daemon::{SharedState, TraceSource};
use trimtab_graph::{Graph, WallTime, Window};

pub const TICK: Duration = Duration::from_millis(100);

/// Like the collector, it has one lock that every reader takes. A test that holds a gate stalls that method.
#[derive(Default)]
pub struct Traces {
    lock: Mutex<()>,
    /// It is passed with the lock held.
    pub graph_gate: Mutex<()>,
    /// It is passed after the lock is released.
    pub recent_graph_gate: Mutex<()>,
    pub graphs_begun: AtomicU64,
    pub recent_graphs_begun: AtomicU64,
    pub windows_taken: AtomicU64,
}

impl Traces {
    fn locked(&self) -> MutexGuard<'_, ()> {
        self.lock.lock().unwrap()
    }
}

impl TraceSource for Traces {
    fn graph(&self) -> Graph {
        let _locked = self.locked();
        self.graphs_begun.fetch_add(1, Ordering::SeqCst);
        drop(self.graph_gate.lock());
        Graph::default()
    }

    fn counts(&self) -> Graph {
        drop(self.locked());
        Graph::default()
    }

    fn recent_graph(&self) -> Graph {
        drop(self.locked());
        self.recent_graphs_begun.fetch_add(1, Ordering::SeqCst);
        drop(self.recent_graph_gate.lock());
        Graph::default()
    }

    fn take_window(&self) -> Window {
        drop(self.locked());
        self.windows_taken.fetch_add(1, Ordering::SeqCst);
        Window::default()
    }

    fn set_declared(&self, _: Vec<trimtab_graph::Name>) {}

    fn set_directory(&self, _: Directory) {
        drop(self.locked());
    }
}

pub fn sidecar(state: &Arc<SharedState>, traces: &Arc<Traces>, containers: Option<Containers>) -> ControlLoop<Sidecar> {
    let role = Sidecar::new(PolicyKind::Trim, false, traces.clone(), containers).unwrap();
    let settings = Settings { grace: HumanDuration(Duration::from_secs(1)), ..Settings::default() };
    ControlLoop::new(role, state.clone(), settings, Learnt::default())
}

pub fn moment(elapsed: Duration) -> Moment {
    Moment { elapsed, wall: WallTime(Duration::from_secs(1_700_000_000) + elapsed) }
}

/// Only a failure waits this long.
const TIMEOUT: Duration = Duration::from_secs(20);

pub fn wait_until(what: &str, holds: impl Fn() -> bool) {
    let deadline = Instant::now() + TIMEOUT;
    while !holds() {
        assert!(Instant::now() < deadline, "timed out waiting for {what}");
        thread::sleep(Duration::from_millis(5));
    }
}

/// Runs ticks in virtual time on a thread of their own, until `is_done` holds for their number.
pub fn tick_until(mut control: ControlLoop<impl Role>, is_done: impl Fn(u32) -> bool + Send + 'static) {
    let thread = thread::spawn(move || {
        for tick in (0..).take_while(|&tick| !is_done(tick)) {
            control.tick(moment(TICK * tick));
            thread::yield_now();
        }
    });
    wait_until("the ticks", || thread.is_finished());
    thread.join().unwrap();
}
