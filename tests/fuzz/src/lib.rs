//! The fuzz targets. Each has a folder of seeds and past findings in `inputs/`, which the tests replay.

#![allow(dead_code, reason = "of the binary's files, only the parsers are called")]

#[path = "../../../src/address.rs"]
mod address;
#[path = "../../../src/config.rs"]
mod config;
#[path = "../../../src/failure.rs"]
mod failure;

use std::time::Duration;

use trimtab_collector::files::Analysis;
use trimtab_collector::fuzzing as collector;
use trimtab_core::{Controller, Cores, HumanDuration, Moment, Objective, PolicyKind, Settings, declared};
use trimtab_docker::fuzzing as docker;
use trimtab_graph::{Graph, Window};
use trimtab_http::Token;
use trimtab_placement::input::check;
use trimtab_report::size;
use trimtab_sim::Scenario;

pub type Target = fn(&[u8]);

pub const TARGETS: [(&str, Target); 5] =
    [("protobuf", protobuf), ("json", json), ("files", files), ("yaml", yaml), ("words", words)];

/// An OTLP request in protobuf.
fn protobuf(bytes: &[u8]) {
    collector::protobuf(bytes).into_iter().for_each(steer);
}

/// An OTLP request in JSON, as it is received and as it is translated for a gRPC backend.
fn json(bytes: &[u8]) {
    collector::json(bytes).into_iter().for_each(steer);
    collector::translation(bytes);
}

/// An export in any format, compression and encoding.
fn files(bytes: &[u8]) {
    let mut analysis = Analysis::new(Default::default());
    if let Err(error) = analysis.read(bytes) {
        assert!(!error.to_string().is_empty());
    }
    let read = analysis.spans_read();
    assert!(analysis.finish().expect("so few spans need no file").spans <= read);
}

/// A configuration, a scenario or a problem of placement.
fn yaml(bytes: &[u8]) {
    if let Ok(settings) = config::decode::<Settings>(bytes)
        && declared::check(&settings).is_ok()
    {
        for policy in [PolicyKind::Trim, PolicyKind::NeptunePlus, PolicyKind::Neptune] {
            Controller::new(policy, settings.clone()).set_graph(Graph::default());
        }
    }
    _ = config::decode::<Scenario>(bytes).map(|scenario| scenario.check());
    if let Ok(Ok(problem)) = config::decode(bytes).map(|description| check::problem(&description)) {
        let outcome = trimtab_placement::plan(&problem, trimtab_placement::Solver::BuiltIn, Duration::from_millis(100));
        assert!(outcome.err().is_none_or(|error| !error.to_string().contains("panicked")));
    }
}

/// The small ones: flags, labels, the kernel's counters, state files, and a backend's replies.
fn words(bytes: &[u8]) {
    collector::reply(bytes);
    docker::state(bytes);
    _ = Token::parse(bytes);
    let text = String::from_utf8_lossy(bytes);
    docker::container(&text);
    if let Ok(objective) = text.parse::<Objective>() {
        // Learnt state holds this text, and has to open again.
        let again: Objective = objective.to_string().parse().expect("an objective can be read back");
        assert!(again.statistic == objective.statistic && again.limit.abs_diff(objective.limit).as_micros() <= 1);
    }
    _ = (text.parse::<Cores>(), text.parse::<HumanDuration>(), size::size(&text));
    _ = text.parse::<address::Address>().map(|address| address.url("http", "/"));
}

/// Gives every service an objective, and splits it over whatever graph the spans made.
fn steer((graph, window): (Graph, Window)) {
    let objective: Objective = "100ms".parse().expect("it is an objective");
    let mut controller = Controller::new(PolicyKind::Trim, Settings::default());
    controller
        .set_unmanaged_objectives(graph.operations.iter().map(|each| (each.id.service.clone(), objective)).collect());
    controller.set_graph(graph);
    let wall = window.visits.first().map(|visit| visit.started).unwrap_or_default();
    controller.add_visits(Moment { elapsed: Duration::from_secs(60), wall }, &window);
    _ = controller.status();
}
