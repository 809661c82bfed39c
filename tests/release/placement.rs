//! What `place` reads and writes.

use serde_json::json;

use crate::harness::engine::Engine;
use crate::harness::facts::{self, Facts, of_json};
use crate::harness::{Host, fixture, yaml};

#[test]
fn the_worked_instance_keeps_its_optimum() {
    let plan = Host::new().report("place inputs/placement.yaml");
    assert_eq!(plan["total_delay"], 700.0);
    assert_eq!(plan["placement"], json!({"f": ["A", "B", "C"], "g": ["B"]}));
}

/// The file leaves one plan possible, so a better planner writes the same.
#[test]
fn a_file_with_every_key_gives_the_releases_files() {
    let host = Host::new();
    let plan = host.report("place inputs/placement-every-key.yaml --override override.yaml --upstreams upstreams");
    facts::assert_kept("place", &of_json(&plan));

    let (today, release) = (yaml(&host.read("override.yaml")), yaml(&fixture("placement/override.yaml")));
    facts::include(&of_json(&today), &of_json(&release)).unwrap();
    for path in ["replicas", "labels/trimtab.excluded-nodes", "placement/constraints", "resources/reservations/memory"]
    {
        let path = format!("/services/web/deploy/{path}");
        assert_eq!(today.pointer(&path).unwrap(), release.pointer(&path).unwrap(), "{path}");
    }
    for file in ["edge.conf", "core.conf"] {
        let today = directives(&host.read(&format!("upstreams/{file}")));
        facts::include(&today, &directives(&fixture(&format!("placement/{file}")))).unwrap();
    }
}

/// Both services run on the far node, and only `web` has `trimtab.place`.
#[test]
fn only_a_labelled_service_is_moved() {
    let host = Host::new();
    let _engine = Engine::start(&host);
    let plan = host.report("place inputs/placement-of-stack.yaml --stack shop");
    assert!(plan["placement"]["web"].as_array().unwrap().contains(&json!("node-a")), "{plan}");
    assert_eq!(plan["placement"]["cart"], json!(["node-b"]));
}

fn directives(nginx: &[u8]) -> Facts {
    str::from_utf8(nginx)
        .unwrap()
        .lines()
        .filter(|line| !line.starts_with('#'))
        .map(|line| line.trim().into())
        .collect()
}
