//! A real swarm of three engines, which lasts as long as a test.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use hyper::header::AUTHORIZATION;
use hyper::{HeaderMap, Method};
use nix::sched::{CloneFlags, setns};
use serde_json::{Value, json};
use shop::cgroup::Cgroup;
use shop::http::Client;
use shop::load::{Load, Record};
use tempfile::TempDir;

use super::stack::TAG;
use super::{Finished, ROOT, Run, block_on, eventually, shop_image};

pub struct Swarm {
    script: Child,
    folder: TempDir,
}

/// A running task's container.
#[derive(Clone, Debug, PartialEq)]
pub struct Task {
    pub node: &'static str,
    pub id: String,
    pub pid: u32,
}

impl Task {
    pub fn cgroup(&self) -> Cgroup {
        Cgroup::of_process(self.pid).unwrap()
    }

    pub fn quota(&self) -> Option<f64> {
        self.cgroup().quota().unwrap()
    }
}

impl Swarm {
    /// The first is the manager.
    pub const NODES: [&str; 3] = ["n1", "n2", "n3"];
    pub const API_TOKEN: &str = "for-people";

    pub fn up() -> Self {
        let folder = tempfile::Builder::new().prefix("trimtab-swarm-").tempdir().unwrap();
        let mut script = Command::new(format!("{ROOT}/scripts/test-swarm"));
        script.arg(folder.path()).args([shop_image(), format!("trimtab:{TAG}")]);
        // It cleans up when its input closes, so also when the tests are interrupted or killed.
        let mut script = script.stdin(Stdio::piped()).stdout(Stdio::piped()).process_group(0).spawn().unwrap();
        let said = BufReader::new(script.stdout.take().unwrap()).lines().next();
        let swarm = Self { script, folder };
        assert_eq!(said.map(Result::unwrap).as_deref(), Some("ready"), "the swarm did not start");
        swarm
    }

    pub fn file(&self, name: &str, text: &str) -> String {
        let path = self.folder.path().join(name);
        fs::write(&path, text).unwrap();
        path.display().to_string()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn host(&self, node: &str) -> String {
        format!("unix://{}", self.path(node).join("docker.sock").display())
    }

    fn command(&self, node: &str, arguments: &[&str]) -> Command {
        let mut docker = Command::new("docker");
        docker.args(["--host", &self.host(node)]).args(arguments);
        docker
    }

    #[track_caller]
    pub fn docker(&self, node: &str, arguments: &[&str]) -> String {
        self.command(node, arguments).run().success()
    }

    /// Deploys a committed stack file, with more files over it.
    pub fn deploy(&self, stack: &str, file: &str, over: &[&str]) {
        let mut deploy = self.command("n1", &["stack", "deploy", "--resolve-image", "never", stack]);
        deploy.args(["--compose-file", &format!("{ROOT}/{file}")]);
        for file in over {
            deploy.args(["--compose-file", file]);
        }
        deploy.env("TRIMTAB_DOCKER_SOCKET", self.path("{{.Node.Hostname}}/docker.sock")).env("TRIMTAB_STACK", "shop");
        deploy.env("SHOP_TAG", TAG).env("TRIMTAB_IMAGE", format!("trimtab:{TAG}")).run().success();
    }

    /// Deploys trimtab's stack for `shop`, and waits until every agent reports. A killed coordinator stays away for 30 s.
    pub fn deploy_trimtab(&self) {
        for (name, word) in [("trimtab-agents", "for-agents"), ("trimtab-api", Self::API_TOKEN)] {
            self.docker("n1", &["secret", "create", name, &self.file(name, word)]);
        }
        let quicker = json!({"version": "3.8", "services": {
            "trimtab": {"environment": {"TRIMTAB_SETTLE": "6s"}, "deploy": {"restart_policy": {"delay": "30s"}}},
            "agent": {"environment": {"TRIMTAB_GRACE": "3s"}},
        }});
        self.deploy("trimtab", "compose/stack.trimtab.yaml", &[&self.file("quicker.yaml", &quicker.to_string())]);
        self.await_agents(&Self::NODES);
    }

    /// Removes trimtab's stack, and waits until every agent has ended.
    #[track_caller]
    pub fn remove_trimtab(&self) {
        // `stack rm` asks for the network right after the services. The manager refuses that until it has told
        // their tasks to stop, which it does in the background.
        let remove = || self.command("n1", &["stack", "rm", "trimtab"]).run();
        eventually("the stack's network is free", remove, |said| !said.stderr.contains("is in use by task")).success();
        self.await_tasks("trimtab_agent", &[]);
    }

    #[track_caller]
    pub fn await_agents(&self, wanted: &[&str]) {
        let connected = || {
            let report = self.try_get("/api/v1/services").unwrap_or_default();
            let nodes = report["nodes"].as_array().into_iter().flatten().filter(|node| node["connected"] == true);
            nodes.map(|node| node["name"].as_str().unwrap().to_owned()).collect::<Vec<_>>()
        };
        eventually("the agents report", connected, |names| names == wanted);
    }

    /// Takes a name such as `shop_cart`.
    pub fn tasks(&self, service: &str) -> Vec<Task> {
        let filter = format!("label=com.docker.swarm.service.name={service}");
        let on_node = |node: &'static str| {
            let ids = self.docker(node, &["ps", "--quiet", "--no-trunc", "--filter", &filter]);
            let pid = |id| self.command(node, &["inspect", "--format", "{{.State.Pid}}", id]).run().stdout;
            let task = |id| Some(Task { node, id: String::from(id), pid: pid(id).trim().parse().ok()? });
            ids.lines().filter_map(task).filter(|task| task.pid > 0).collect::<Vec<_>>()
        };
        Self::NODES.into_iter().flat_map(on_node).collect()
    }

    /// Waits until a service has one task on each of `nodes`, and no other.
    #[track_caller]
    pub fn await_tasks(&self, service: &str, nodes: &[&str]) -> Vec<Task> {
        let is_placed = |tasks: &Vec<Task>| tasks.iter().map(|task| task.node).eq(nodes.iter().copied());
        eventually(&format!("{service} runs on {nodes:?}"), || self.tasks(service), is_placed)
    }

    /// Runs one of trimtab's commands in the coordinator's container.
    pub fn trimtab(&self, arguments: &[&str]) -> Finished {
        let coordinator = self.await_tasks("trimtab_trimtab", &["n1"]).remove(0);
        self.command("n1", &["exec", &coordinator.id, "/trimtab"]).args(arguments).run()
    }

    /// Runs `work`, and any process that it starts, on a node's network. There 127.0.0.1 has its published ports.
    pub fn on<T: Send>(&self, node: &str, work: impl FnOnce() -> T + Send) -> T {
        let space = format!("/run/netns/{}-{node}", self.folder.path().file_name().unwrap().display());
        let inside = || {
            setns(File::open(space).unwrap(), CloneFlags::CLONE_NEWNET).unwrap();
            work()
        };
        std::thread::scope(|scope| scope.spawn(inside).join().unwrap())
    }

    pub fn fetch(&self, path: &str) -> anyhow::Result<String> {
        let headers = HeaderMap::from_iter([(AUTHORIZATION, format!("Bearer {}", Self::API_TOKEN).parse()?)]);
        let ask = async {
            let (client, url) = (Client::default(), format!("http://127.0.0.1:4319{path}"));
            tokio::time::timeout(Duration::from_secs(5), client.send(Method::GET, &url, headers)).await?
        };
        Ok(String::from_utf8(self.on("n1", || block_on(ask))?.into())?)
    }

    pub fn try_get(&self, path: &str) -> anyhow::Result<Value> {
        Ok(self.fetch(path)?.parse()?)
    }

    /// The coordinator's entry for a task, or null.
    pub fn entry(&self, task: &Task) -> Value {
        let report = self.try_get("/api/v1/services").unwrap_or_default();
        let services = report["services"].as_array().into_iter().flatten();
        let mut entries = services.flat_map(|service| service["containers"].as_array().unwrap());
        entries.find(|entry| entry["id"] == *task.id).cloned().unwrap_or_default()
    }

    /// Sends load to a port of a node, once it answers.
    pub fn record(&self, (node, port): (&str, u16), schedule: &str, meters: Vec<(String, Cgroup)>) -> Record {
        let load = Load { port, schedule: schedule.parse().unwrap(), seed: 1, meters };
        self.on(node, || block_on(async { load.await_target().await.and(load.run(|_, _| Ok(())).await) })).unwrap()
    }
}

impl Drop for Swarm {
    fn drop(&mut self) {
        // Not through `Run`, which may panic: a second panic would abort every test.
        for asked in ["service ps --no-trunc trimtab_trimtab trimtab_agent", "service logs --tail 20 trimtab_agent"] {
            if std::thread::panicking() {
                let mut docker = Command::new("timeout");
                _ = docker.args(["10", "docker", "--host", &self.host("n1")]).args(asked.split(' ')).status();
            }
        }
        _ = self.script.wait();
    }
}
