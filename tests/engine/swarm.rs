//! The shop on three nodes, from `stack deploy` to `stack rm`.

use std::collections::BTreeMap;
use std::process::Command;
use std::time::Duration;

use hyper::Method;
use serde_json::json;
use shop::load::Summary;

use crate::browser::{self, look};
use crate::end_to_end::{Faults, check_graph, check_objective};
use crate::harness::{Run, Shop, Swarm, Task, alone, eventually, request};

const HOMES: [(&str, &str); 5] =
    [("frontend", "n1"), ("cart", "n2"), ("catalog", "n2"), ("pricing", "n3"), ("recommendations", "n3")];

struct Deployment {
    swarm: Swarm,
    tasks: BTreeMap<&'static str, Task>,
    faults: Faults,
    default_weight: u64,
}

#[test]
fn the_shop_is_trimmed_across_a_swarm() {
    let _turn = alone();
    // A node's network reaches no packages.
    browser::install();
    let mut deployment = Deployment::deploy();
    deployment.quotas_follow_load();
    deployment.every_report_shows_the_nodes();
    deployment.trimtab_is_removed();
}

#[test]
#[ignore = "takes four minutes; scripts/soak runs it"]
fn the_objective_holds_on_a_swarm_through_every_fault() {
    let _turn = alone();
    let mut deployment = Deployment::deploy();
    deployment.quotas_follow_load();
    deployment.an_agent_is_cut_off();
    deployment.the_coordinator_is_killed();
    deployment.tasks_move_and_are_updated();
    deployment.trimtab_is_removed();
}

impl Deployment {
    fn deploy() -> Self {
        let swarm = Swarm::up();
        let on = |(service, node)| (service, json!({"deploy": {"placement": {"constraints": [label_is_set(node)]}}}));
        let spread = json!({"version": "3.8", "services": BTreeMap::from(HOMES.map(on))});
        for node in Swarm::NODES {
            swarm.docker("n1", &["node", "update", "--label-add", &format!("{node}=yes"), node]);
        }
        swarm.deploy("shop", "examples/shop/stack.yaml", &[&swarm.file("spread.yaml", &spread.to_string())]);
        let tasks = HOMES.map(|(name, node)| (name, swarm.await_tasks(&format!("shop_{name}"), &[node]).remove(0)));
        let default_weight = tasks[0].1.cgroup().weight().unwrap();
        swarm.deploy_trimtab();
        Self { swarm, tasks: tasks.into(), faults: Faults::default(), default_weight }
    }

    /// Sends load, checks that the objective holds over all of it, and returns the figures of its last seconds.
    fn drive(&mut self, phase: &str, schedule: &str, last: u64) -> Summary {
        let meters = self.tasks.iter().map(|(name, task)| (name.to_string(), task.cgroup())).collect();
        let (record, end) = (self.swarm.record(("n1", 8080), schedule, meters), length(schedule));
        let all = record.summary(Duration::ZERO..end, Shop::OBJECTIVE);
        let settled = record.summary(end - Duration::from_secs(last)..end, Shop::OBJECTIVE);
        check_objective(phase, &all, &mut self.faults);
        settled
    }

    /// A quota that follows the load keeps its head room, so it rises by at least as much as the usage does.
    fn expect_to_follow(&mut self, phase: &str, services: &[&str], light: &Summary, heavy: &Summary) {
        for &name in services {
            let (light, heavy) = (light.containers[name], heavy.containers[name]);
            let (quota, usage) = (heavy.quota_cpus - light.quota_cpus, heavy.usage_cpus - light.usage_cpus);
            let figure = format!("{phase}: {name} has {quota:.3} cores more, and uses {usage:.3} more");
            self.faults.measured(usage > 0.0 && quota >= usage, figure);
        }
    }

    /// Keeps up a light load until the coordinator says that each of these services is on a budget.
    fn await_budgets(&mut self, services: &[&str]) {
        let reasons = || {
            self.swarm.record(("n1", 8080), "25:3s", Vec::new());
            services.iter().map(|name| self.swarm.entry(&self.tasks[name])["reason"].clone()).collect::<Vec<_>>()
        };
        eventually("budgets are in force", reasons, |all| all.iter().all(|it| it == "tracking" || it == "at-floor"));
    }

    fn quotas_follow_load(&mut self) {
        self.await_budgets(&Shop::SERVICES);
        self.drive("light load", "25:25s", 8);
        check_graph(&self.swarm.try_get("/api/v1/graph").unwrap(), &mut self.faults);
        let heavy = self.drive("triple load", "75:25s", 10);
        // The control comes last, since the first estimates rest on a few seconds and err high.
        // If the heavy load filled the host, the services have their ceilings for a minute.
        self.await_budgets(&Shop::SERVICES);
        let light = self.drive("light load again", "25:30s", 10);
        for (name, cpu) in &light.containers {
            self.faults.unless(cpu.quota_cpus < 0.5, format!("{name}'s quota did not fall: {cpu:?}"));
            let growth = heavy.containers[name].quota_cpus / cpu.quota_cpus;
            let figure = format!("triple load: {name} has {growth:.2} times its quota under {cpu:?}");
            self.faults.measured(growth > 1.5, figure);
        }
        for (name, node) in HOMES {
            let entry = self.swarm.entry(&self.tasks[name]);
            let seen = ["node", "compose_service", "identified", "sensor", "max_cpus"].map(|key| entry[key].clone());
            let cores = std::thread::available_parallelism().unwrap().get() as f64;
            let ceiling = if name == "cart" { cores } else { 1.0 };
            assert_eq!(seen, [json!(node), json!(name), json!(true), json!("cgroup"), json!(ceiling)]);
            assert!(self.tasks[name].cgroup().weight().unwrap() > self.default_weight, "{entry}");
        }
    }

    fn every_report_shows_the_nodes(&self) {
        let swarm = &self.swarm;
        let page = swarm.on("n1", || look(&["http://127.0.0.1:4319/", "swarm", Swarm::API_TOKEN]));
        let status = swarm.trimtab(&["status"]).success();
        for (text, phrases) in [
            (status, &["NODE", "on n2", "on n3"][..]),
            (swarm.trimtab(&["explain", "pricing"]).success(), &["on n3 gets"]),
            (swarm.trimtab(&["doctor"]).success(), &["3 nodes", "5 containers"]),
            (swarm.fetch("/metrics").unwrap(), &[r#"trimtab_node_connected{node="n3""#, r#",node="n2"}"#]),
            (page["overview"].as_str().unwrap().into(), &["Nodes", "n1", "n2", "n3"]),
        ] {
            phrases.iter().for_each(|phrase| assert!(text.contains(phrase), "no `{phrase}` in:\n{text}"));
        }
        let without_token = swarm.on("n1", || request(Method::GET, 4319, "/api/v1/services"));
        assert!(without_token.unwrap_err().to_string().contains("401"));
    }

    fn an_agent_is_cut_off(&mut self) {
        let agent = self.swarm.await_tasks("trimtab_agent", &Swarm::NODES).remove(1);
        let drop_packets = |verb| {
            let mut inside = Command::new("nsenter");
            inside.args(["--net", "--target", &agent.pid.to_string(), "iptables", verb, "OUTPUT", "--jump", "DROP"]);
            inside.run().success();
        };
        drop_packets("--append");
        let light = self.drive("an agent is cut off", "25:20s", 5);
        self.swarm.await_agents(&["n1", "n3"]);
        let heavy = self.drive("and the load doubles", "50:20s", 8);
        self.expect_to_follow("cut off", &["cart", "catalog"], &light, &heavy);
        let doctor = self.swarm.trimtab(&["doctor"]);
        assert!(doctor.code == Some(1) && doctor.stdout.contains("No word has come from n2"), "{doctor:#?}");
        drop_packets("--delete");
        self.swarm.await_agents(&Swarm::NODES);
        self.await_budgets(&["cart", "catalog"]);
    }

    fn the_coordinator_is_killed(&mut self) {
        let guided = self.drive("before the kill", "25:12s", 5);
        let coordinator = self.swarm.await_tasks("trimtab_trimtab", &["n1"]).remove(0);
        self.swarm.docker("n1", &["kill", &coordinator.id]);
        let light = self.drive("the coordinator is killed", "25:15s", 3);
        let widening = light.total.quota_cpus / guided.total.quota_cpus;
        self.faults.unless(widening > 1.1, format!("agents that are alone give only {widening:.2} times the quotas"));
        assert!(self.swarm.fetch("/healthz").is_err(), "the coordinator is back too early");
        let heavy = self.drive("and the load doubles", "50:15s", 8);
        self.expect_to_follow("alone", &Shop::SERVICES, &light, &heavy);

        self.swarm.await_agents(&Swarm::NODES);
        self.await_budgets(&Shop::SERVICES);
        // What exporters held meanwhile arrives in parts, so the totals have externals, and other multipliers.
        let graph = self.swarm.try_get("/api/v1/graph").unwrap();
        let edges = graph["edges"].as_array().unwrap().iter().filter(|edge| edge["external"] == false);
        let edges: Vec<_> = edges.map(|edge| ["from", "to"].map(|end| edge[end].as_str().unwrap())).collect();
        let from_front = ["cart", "catalog", "recommendations"].map(|to| ["frontend", to]);
        assert_eq!(edges, [&[["cart", "pricing"]][..], &from_front].concat());
        for (name, task) in &self.tasks {
            assert_eq!(self.swarm.tasks(&format!("shop_{name}")), std::slice::from_ref(task), "{name} was restarted");
        }
    }

    fn tasks_move_and_are_updated(&mut self) {
        let swarm = &self.swarm;
        swarm.docker("n1", &["node", "update", "--label-add", "n3=yes", "n1"]);
        swarm.docker("n1", &["node", "update", "--availability", "drain", "n3"]);
        swarm.docker("n1", &["service", "update", "--detach", "--no-resolve-image", "--force", "shop_catalog"]);
        let updated = |tasks: &Vec<Task>| tasks.len() == 1 && tasks[0] != self.tasks["catalog"];
        let catalog = eventually("catalog is replaced", || swarm.tasks("shop_catalog"), updated).remove(0);
        self.tasks.insert("catalog", catalog);
        for name in ["pricing", "recommendations"] {
            self.tasks.insert(name, swarm.await_tasks(&format!("shop_{name}"), &["n1"]).remove(0));
        }
        swarm.await_agents(&["n1", "n2"]);
        self.await_budgets(&["catalog", "pricing", "recommendations"]);
        for (name, cpu) in self.drive("after the drain", "25:10s", 5).containers {
            self.faults.unless(cpu.quota_cpus < 0.5, format!("after the drain {name} is not trimmed: {cpu:?}"));
        }
        // A node that was drained is not missed.
        self.swarm.trimtab(&["doctor"]).success();
    }

    fn trimtab_is_removed(&self) {
        self.swarm.remove_trimtab();
        for (name, task) in &self.tasks {
            assert_eq!(task.quota(), (*name != "cart").then_some(1.0), "{name}");
            assert_eq!(task.cgroup().weight().unwrap(), self.default_weight, "{name}");
        }
        self.faults.assert_none();
    }
}

fn label_is_set(label: &str) -> String {
    format!("node.labels.{label} == yes")
}

fn length(schedule: &str) -> Duration {
    schedule.parse::<shop::load::Schedule>().unwrap().length()
}
