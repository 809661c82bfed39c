//! Nothing that stalls outside the loop stops a tick, and a tick that stalls is counted.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, mpsc};
use std::thread;

use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tokio::sync::watch;
use trimtab_core::{Controller, Learnt, PolicyKind, Settings};
use trimtab_daemon::control::{ControlLoop, Role, Tick};
use trimtab_daemon::{Decision, SharedState, api};

use crate::harness::{TICK, Traces, sidecar, tick_until, wait_until};

#[test]
fn ticks_go_on_while_a_graph_request_holds_the_collectors_lock() {
    let (state, traces) = (Arc::new(SharedState::default()), Arc::new(Traces::default()));
    let (runtime, (_serving, stop)) = (Runtime::new().unwrap(), watch::channel(()));
    let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
    let mut client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    runtime.spawn(api::server(state.clone(), traces.clone(), Default::default()).serve(listener, stop));

    let gate = traces.graph_gate.lock().unwrap();
    client.write_all(b"GET /api/v1/graph HTTP/1.1\r\nhost: test\r\nconnection: close\r\n\r\n").unwrap();
    wait_until("the handler", || traces.graphs_begun.load(SeqCst) == 1);
    tick_until(sidecar(&state, &traces, None), |tick| tick == 100);

    drop(gate);
    let mut answer = String::new();
    client.read_to_string(&mut answer).unwrap();
    assert!(answer.starts_with("HTTP/1.1 200"), "{answer}");
}

#[test]
fn ticks_and_visits_go_on_while_the_recent_graph_is_built() {
    let (state, traces) = (Arc::default(), Arc::new(Traces::default()));
    let (_gate, seen) = (traces.recent_graph_gate.lock().unwrap(), traces.clone());
    let is_done = move |_| seen.recent_graphs_begun.load(SeqCst) > 0 && seen.windows_taken.load(SeqCst) >= 10;
    tick_until(sidecar(&state, &traces, None), is_done);
    assert_eq!(traces.recent_graphs_begun.load(SeqCst), 1);
}

/// Its first tick overruns by three periods.
struct Overrunning;

impl Role for Overrunning {
    fn start(&mut self, settings: Settings) -> Controller {
        Controller::new(PolicyKind::Trim, settings)
    }

    fn tick(&mut self, _: &mut Controller, tick: &Tick) -> Vec<Decision> {
        if tick.number == 0 {
            thread::sleep(4 * TICK);
        }
        Vec::new()
    }
}

#[test]
fn the_running_loop_counts_an_overrun() {
    let state = Arc::new(SharedState::default());
    let control = ControlLoop::new(Overrunning, state.clone(), Settings::default(), Learnt::default());
    let thread = control.spawn(mpsc::channel().1).unwrap();
    wait_until("the second tick", || state.ticks.run() >= 2);
    state.stopping.set("the test is over".into()).unwrap();
    thread.join().unwrap();
    // Three were skipped, and the next began late. A busy host can only add to that.
    assert!(state.ticks.late().iter().all(|&late| late >= 4), "{:?}", state.ticks.late());
}
