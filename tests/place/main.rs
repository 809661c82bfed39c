//! `trimtab place` on files.
#![cfg(test)]

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

const WORKED: &str = include_str!("../../examples/placement.yaml");

struct Workspace(TempDir);

impl Workspace {
    fn with(file: &str) -> Self {
        let workspace = Self(TempDir::new().unwrap());
        workspace.write(file);
        workspace
    }

    fn write(&self, file: &str) {
        fs::write(self.0.path().join("place.yaml"), file).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn command(&self, flags: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_trimtab"));
        command.env_clear().current_dir(&self.0).args(["place", "place.yaml"]).args(flags);
        command.env("DOCKER_HOST", format!("unix://{}/no-engine.sock", self.0.path().display()));
        command
    }

    #[track_caller]
    fn printed(&self, flags: &[&str]) -> String {
        let output = self.command(flags).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    fn plan(&self) -> Value {
        self.printed(&["--format", "json"]).parse().unwrap()
    }

    #[track_caller]
    fn refuses(&self, flags: &[&str], code: i32, hint: &str) {
        let output = self.command(flags).output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(code) && message.contains(hint), "no `{hint}` in: {message}");
    }
}

fn with_keys(f: &str, g: &str) -> String {
    WORKED.replace("f: {", &format!("f: {{{f}, ")).replace("g: {", &format!("g: {{{g}, "))
}

#[test]
fn the_worked_instance_gives_700() {
    let plan = Workspace::with(WORKED).plan();
    assert_eq!([&plan["total_delay"], &plan["gap"]], [700.0, 0.0]);
    assert_eq!(plan["placement"], json!({"f": ["A", "B", "C"], "g": ["B"]}));
    let from_a =
        |to, share, rate| json!({"service": "f", "from": "A", "to": to, "gpu": false, "share": share, "rate": rate});
    assert_eq!(
        plan["routes"].as_array().unwrap()[..2],
        [from_a("A", 0.666666667, 40.0), from_a("B", 0.333333333, 20.0)]
    );
}

#[test]
fn the_second_step_gives_760_from_either_side() {
    for (current, change) in [("B", "+ f on A"), ("A, B, C", "- f on C"), ("A, B", "No instance starts or stops.")] {
        let workspace = Workspace::with(&with_keys(&format!("current: [{current}]"), "current: [B]"));
        let plan = workspace.plan();
        assert_eq!([&plan["total_delay"], &plan["least_delay"]], [760.0, 700.0]);
        assert_eq!(plan["placement"], json!({"f": ["A", "B"], "g": ["B"]}));
        assert_eq!(workspace.printed(&[]).split("\n\n").nth(1), Some(change));
    }
}

#[test]
fn what_cannot_be_placed_is_named_with_its_resource() {
    for (from, to, hint) in [
        (
            "40ms, max_delay: 20ms",
            "40ms, max_delay: 12ms",
            "g needs 512MiB of memory, and no node within its max_delay of 12ms from C",
        ),
        ("cpu_per_request: 50ms", "cpu_per_request: 500ms", "f needs 37.00 cores of CPU"),
        ("g: {", "g: {nodes: [], ", "g may run on no node among A, B, C"),
        ("load: {A: 5, B: 20, C: 30}", "nodes: [], current: [B]", "g may run on no node among A, B, C"),
    ] {
        Workspace::with(&WORKED.replace(from, to)).refuses(&[], 1, hint);
    }
}

#[test]
fn a_lone_node_is_a_community() {
    let apart =
        WORKED.replace(", [B, C, 15ms], [A, C, 30ms]", "").replace("cpus: 2, memory: 256MiB", "cpus: 2, memory: 1g");
    let plan = Workspace::with(&format!("{apart}communities: {{max_delay: 20ms}}")).plan();
    assert_eq!([0, 1].map(|at| plan["communities"][at]["nodes"].clone()), [json!(["A", "B"]), json!(["C"])]);
    assert_eq!(plan["placement"]["g"], json!(["B", "C"]));
}

#[test]
fn a_callee_goes_where_its_caller_is_and_not_where_requests_enter() {
    let plan = Workspace::with(
        "nodes: {edge: {cpus: 1, memory: 1g}, core: {cpus: 8, memory: 8g}}
delays: [[edge, core, 10ms]]
services:
  web: {memory: 2g, cpu_per_request: 1ms, load: {edge: 5}, calls: [{to: db, multiplier: 3}]}
  db: {memory: 1g, cpu_per_request: 1ms}",
    )
    .plan();
    assert_eq!((&plan["total_delay"], &plan["placement"]["db"]), (&json!(50.0), &json!(["core"])));
}

#[test]
fn the_override_and_the_upstreams_hold_the_plan() {
    let gpu = "port: 80, gpu: {memory: 1g, time_per_request: 25ms, port: 81}";
    let file = with_keys("port: 8080", gpu).replace("768MiB}", "2g, gpu_memory: 2g, address: 'fd00::b'}");
    let workspace = Workspace::with(&file.replace("A: {cpus: 2, memory: 512MiB", "A: {cpus: 2, memory: 256MiB"));
    workspace.printed(&["--override", "placed.yaml", "--upstreams", "nginx"]);
    let placed: Value = serde_yaml::from_str(&workspace.read("placed.yaml")).unwrap();
    let on_b = json!({
        "replicas": 1, "labels": {"trimtab.excluded-nodes": "A,C"}, "resources": {"reservations": {"memory": "524288K"}},
        "placement": {"constraints": ["node.hostname != A", "node.hostname != C"]},
    });
    assert_eq!(["g", "g-gpu"].map(|name| &placed["services"][name]["deploy"]), [&on_b, &on_b]);
    let upstreams = workspace.read("nginx/A.conf").split_whitespace().collect::<Vec<_>>().join(" ");
    let f = "upstream f { zone trimtab 1m; server A:8080 weight=667; server [fd00::b]:8080 weight=333; server C:8080 backup; }";
    assert!(upstreams.contains(f) && upstreams.contains("[fd00::b]:81"), "{upstreams}");

    workspace.write(&WORKED.replace('A', "../A"));
    workspace.refuses(&["--upstreams", "nginx"], 2, "cannot be written out");
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    for (from, to, hint) in [
        ("max_delay", "maxdelay", "did you mean `max_delay`?"),
        ("{A: 60", "{D: 60", "the service f: there is no node `D`"),
        ("{A: 60", "{A: -60", "its `load` has to be from 0"),
        ("{A: 60", "{A: .nan", "its `load` has to be from 0"),
        ("cpus: 4", "cpus: .inf", "the node B: its `cpus`"),
        ("f: {memory: 256MiB, ", "f: {", "its `memory` is not known"),
        ("768MiB", "768", "write a size"),
        (", [A, C, 30ms]", "", "there is none between A and C"),
        ("[A, C, 30ms]", "[A, B, 30ms]", "there are two from A to B"),
        ("f: {", "f: {calls: [{to: f}], ", "never end"),
        ("f: {", "f: {pinned: true, ", "its `current` is not known"),
        ("nodes:", "version: 2\nnodes:", "version 2"),
    ] {
        Workspace::with(&WORKED.replace(from, to)).refuses(&[], 2, hint);
    }
    Workspace::with("").refuses(&[], 2, "there are no nodes");
    Workspace::with(WORKED).refuses(&["--apply"], 2, "--stack");
    Workspace::with(WORKED).refuses(&["--stack", "shop"], 1, "cannot reach the Docker engine");
}

#[test]
fn applying_upstreams_that_nothing_reloads_is_warned_of() {
    Workspace::with(WORKED).refuses(&["--stack", "shop", "--apply", "--upstreams", "nginx"], 1, "without --reload");
}

#[test]
fn every_round_reads_the_file_again_and_outlasts_a_bad_one() {
    let workspace = Workspace::with(WORKED);
    let mut command = workspace.command(&["--every", "1s", "--format", "json"]);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let plans = BufReader::new(child.stdout.take().unwrap()).lines();
    let mut delays = plans.map(|line| line.unwrap().parse::<Value>().unwrap()["total_delay"].as_f64().unwrap());
    assert_eq!(delays.next(), Some(700.0));
    workspace.write("nodes: 7");
    let mut warnings = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(warnings.next().unwrap().unwrap().contains("trying again"));
    workspace.write(&with_keys("current: [B]", "current: [B]"));
    assert!(delays.by_ref().take(60).any(|delay| delay == 760.0));
    drop(delays);
    assert!(child.wait().unwrap().success());
}
