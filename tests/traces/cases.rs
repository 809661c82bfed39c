//! The files of `cases/`, whose README says what each shows and how an expected file is read.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use tokio::task::{JoinSet, LocalSet};

use crate::harness::sidecar::{JSON, PROTOBUF, Sidecar, ZSTD};
use crate::harness::{here, list, report};

pub fn inputs() -> Vec<PathBuf> {
    let files = fs::read_dir(here("cases")).unwrap().map(|entry| entry.unwrap().path());
    let inputs: Vec<_> = files.filter(|path| path.with_extension("expected.json").exists()).collect();
    assert!(inputs.len() >= 52);
    inputs
}

/// Every field of `expected` is in `actual`.
fn covers(actual: &Value, expected: &Value) -> bool {
    expected.as_object().unwrap().iter().all(|(key, wanted)| match (wanted.as_f64(), actual[key].as_f64()) {
        (Some(wanted), Some(got)) => (wanted - got).abs() < 0.005,
        _ => actual[key] == *wanted,
    })
}

/// Edges summed over operations.
fn between_services(edges: &Value) -> Vec<Value> {
    let mut joined: Vec<Value> = Vec::new();
    for edge in list(edges) {
        match joined
            .iter_mut()
            .find(|known| ["from", "to", "async", "external"].iter().all(|key| known[key] == edge[key]))
        {
            None => joined.push(edge.clone()),
            Some(known) => {
                for key in ["calls", "multiplier"] {
                    known[key] = json!(known[key].as_f64().unwrap() + edge[key].as_f64().unwrap());
                }
            }
        }
    }
    joined
}

fn share_a_group(report: &Value, names: &Value) -> bool {
    let groups = |callee: &Value| -> BTreeSet<String> {
        let edges = list(&report["edges"]).iter().filter(|edge| edge["from"] == names[0] && edge["to"] == *callee);
        edges.map(|edge| format!("{} {}", edge["from_operation"], edge["group"])).collect()
    };
    !groups(&names[1]).is_disjoint(&groups(&names[2]))
}

#[test]
fn each_case_gives_its_expected_figures() {
    for input in inputs() {
        let expected: Value =
            serde_json::from_slice(&fs::read(input.with_extension("expected.json")).unwrap()).unwrap();
        let report = report(fs::read(&input).unwrap(), &[]);
        for (key, wanted) in expected.as_object().unwrap() {
            let has_all = |actual: &[Value]| list(wanted).iter().all(|one| actual.iter().any(|each| covers(each, one)));
            let has_exactly = |actual: &[Value]| actual.len() == list(wanted).len() && has_all(actual);
            let holds = match key.as_str() {
                "services" => has_exactly(list(&report[key])),
                "edges" => has_exactly(&between_services(&report[key])),
                "operations" => has_all(list(&report[key])),
                "parallel" | "sequential" => {
                    list(wanted).iter().all(|names| share_a_group(&report, names) == (key == "parallel"))
                }
                "warns" => *wanted == !list(&report["warnings"]).is_empty(),
                _ => report[key] == *wanted,
            };
            assert!(holds, "{}: {key} should be {wanted} in {report:#}", input.display());
        }
    }
}

type Request<'a> = (Vec<(&'static str, &'static str)>, &'a [u8]);

/// Each line or record of a file is one request.
fn requests<'a>(input: &Path, mut bytes: &'a [u8]) -> Vec<Request<'a>> {
    match input.extension().unwrap().to_str().unwrap() {
        "jsonl" => bytes.trim_ascii().split(|&b| b == b'\n').map(|line| (vec![JSON], line)).collect(),
        "zst" => std::iter::from_fn(|| {
            let length = u32::from_be_bytes(bytes.split_off(..4)?.try_into().unwrap());
            let record = bytes.split_off(..length as usize).unwrap();
            let is_json = zstd::decode_all(record).unwrap().starts_with(b"{");
            Some((vec![if is_json { JSON } else { PROTOBUF }, ZSTD], record))
        })
        .collect(),
        _ => vec![(vec![JSON], bytes)],
    }
}

#[tokio::test]
async fn each_case_gives_the_same_graph_over_the_wire() {
    let (tasks, mut checks) = (LocalSet::new(), JoinSet::new());
    for input in inputs() {
        let bytes = fs::read(&input).unwrap();
        let from_file = report(&bytes, &[]);
        let check = async move {
            let sidecar = Sidecar::start(&["--settle", "4s"]).await;
            for (headers, request) in requests(&input, &bytes) {
                assert_eq!(sidecar.post("traces", &headers, request.to_vec()).await.status, 200);
            }
            let from_wire = sidecar.graph_when(|graph| graph["traces"] == from_file["traces"]).await;
            assert_eq!(from_wire, from_file, "{}", input.display());
        };
        checks.spawn_local_on(check, &tasks);
    }
    tasks.run_until(checks.join_all()).await;
}
