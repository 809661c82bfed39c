//! The release image, at the overlay's memory cap, under more input than it can take.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use serde_json::Value;

use crate::harness::flood::{self, Flood};
use crate::harness::{Stack, alone, eventually, keep_busy, mebibytes, overlay};

const CAP_MIB: f64 = 256.0;

fn count(graph: &Value, code: &str) -> u64 {
    let warning = graph["warnings"].as_array().unwrap().iter().find(|warning| warning["code"] == code);
    warning.map_or(0, |warning| warning["count"].as_u64().unwrap())
}

#[test]
fn memory_stays_under_the_cap_and_control_goes_on() {
    let _turn = alone();
    assert!(overlay().contains(&format!("TRIMTAB_MAX_MEMORY: {CAP_MIB}MiB")));
    let stack = Stack::with_sidecar(
        "
        trimtab: {ports: ['127.0.0.1::4318'], environment: {TRIMTAB_SETTLE: 3s, TRIMTAB_FORWARD: 'http://web:1'}}
        web:
          cpus: 0.4
          labels: [trimtab.enable=true, trimtab.sla=1s]
          ports: ['127.0.0.1::8080']
          # The few of its spans that a flood lets through would pass for rare requests, and bring its ceiling back.
          environment: {OTEL_TRACES_SAMPLER: always_off}
        ",
    );
    let (sidecar, web) = (stack.sidecar(), stack.container("web"));
    let (pid, port) = (sidecar.pid(), sidecar.published(4318));
    let check = |phase: &str| {
        let peak = mebibytes(pid, "VmHWM");
        println!("{phase}: at most {peak:.0} MiB so far");
        assert!(peak < CAP_MIB);
    };
    let follows_demand = || {
        web.await_trimmed();
        keep_busy(&[&web], || web.await_quota("the quota follows demand", |quota| quota == 0.4));
    };

    flood::fill_graph(port);
    let edges = || count(&stack.get("/api/v1/graph"), "too-many-edges");
    eventually("the graph is full", edges, |&refused| refused > 0);
    check("a full graph");

    let (started, is_over) = (Instant::now(), AtomicBool::new(false));
    let traces = Flood::Traces.send(port, |spans| spans >= 1_000_000);
    check(&format!("{:.0} spans a second", traces as f64 / started.elapsed().as_secs_f64()));

    std::thread::scope(|scope| {
        let names =
            scope.spawn(|| Flood::Names.send(port, |names| names >= 1_000_000 || started.elapsed().as_secs() > 300));
        for flood in [Flood::Traces, Flood::EndlessTraces, Flood::Bombs] {
            let is_over = &is_over;
            scope.spawn(move || flood.send(port, |_| is_over.load(Ordering::Relaxed)));
        }
        let control = scope.spawn(|| {
            follows_demand();
            for format in ["json", "text", "dot", "mermaid", "yaml"] {
                stack.fetch(&format!("/api/v1/graph?format={format}"));
            }
        });
        let (names, control) = (names.join(), control.join());
        is_over.store(true, Ordering::Relaxed);
        assert!(names.unwrap() >= 1_000_000 && control.is_ok());
    });
    check("a million names, endless traces and bombs together");

    let _stalled = flood::stall(port, 600);
    follows_demand();
    let graph = stack.get("/api/v1/graph");
    check("600 clients that never finish");
    for code in ["shed-spans", "too-many-names", "bad-requests", "overloaded", "closed-connections", "forward-dropped"]
    {
        assert!(count(&graph, code) > 0, "no {code}");
    }
    assert_eq!(sidecar.pid(), pid);
    sidecar.docker(&["stop"]);
    assert_eq!(web.quota(), Some(0.4));
}
