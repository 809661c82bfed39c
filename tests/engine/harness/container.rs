//! One container, as the engine and the kernel see it.

use std::fs;
use std::process::{Child, Command};
use std::time::SystemTime;

use serde_json::Value;
use shop::cgroup::Cgroup;
use tempfile::NamedTempFile;

use super::{Finished, Run, eventually};

/// A lightly used container's quota falls under this, and the tests' limits are above it. It is not lower because a
/// busy virtual machine can charge a container up to 20 ms at once, which is rightly covered as a burst.
pub const TRIMMED: f64 = 0.35;

#[derive(Clone, Debug, PartialEq)]
pub struct Container {
    pub id: String,
}

/// The limit that the engine stores, and applies at the next start.
#[derive(Debug, PartialEq)]
pub struct StoredLimit {
    nano_cpus: i64,
    quota: i64,
    period: i64,
}

impl Container {
    /// Runs `docker VERB... ID`.
    pub fn docker(&self, verb: &[&str]) -> String {
        Command::new("docker").args(verb).arg(&self.id).run().success()
    }

    pub fn exec(&self, command: &[&str]) -> Finished {
        Command::new("docker").args(["exec", &self.id]).args(command).run()
    }

    pub fn inspect(&self) -> Value {
        serde_json::from_str(&self.docker(&["inspect", "--format", "{{json .}}"])).unwrap()
    }

    pub fn logs(&self) -> String {
        let logs = Command::new("docker").args(["logs", &self.id]).run();
        logs.stdout + &logs.stderr
    }

    /// The port of 127.0.0.1 that `port` is published on.
    pub fn published(&self, port: u16) -> u16 {
        let binding = &self.inspect()["NetworkSettings"]["Ports"][format!("{port}/tcp")][0];
        assert_eq!(binding["HostIp"], "127.0.0.1", "port {port} is not published on loopback");
        binding["HostPort"].as_str().unwrap().parse().unwrap()
    }

    pub fn stored_limit(&self) -> StoredLimit {
        let config = &self.inspect()["HostConfig"];
        let field = |name: &str| config[name].as_i64().unwrap();
        // The engine cannot be told to store 0 again, and -1 means the same: no quota.
        StoredLimit { nano_cpus: field("NanoCpus"), quota: field("CpuQuota").max(0), period: field("CpuPeriod") }
    }

    pub fn cgroup(&self) -> Cgroup {
        Cgroup::of_process(self.pid() as u32).unwrap()
    }

    pub fn pid(&self) -> u64 {
        self.docker(&["inspect", "--format", "{{.State.Pid}}"]).parse().unwrap()
    }

    /// The kernel's quota in cores, if there is one.
    pub fn quota(&self) -> Option<f64> {
        self.cgroup().quota().unwrap()
    }

    pub fn weight(&self) -> u64 {
        self.cgroup().weight().unwrap()
    }

    #[track_caller]
    pub fn await_quota(&self, what: &str, wanted: impl Fn(f64) -> bool) {
        let cgroup = self.cgroup();
        eventually(what, || cgroup.quota().unwrap(), |quota| quota.is_some_and(&wanted));
    }

    #[track_caller]
    pub fn await_trimmed(&self) {
        self.await_quota("a lightly used container's quota falls", |quota| quota < TRIMMED);
    }
}

/// The engine's own account of each update to a container, from now on. It shows a write that was undone, too.
pub struct Updates(Events);

impl Updates {
    pub fn watch() -> Self {
        Self(Events::watch("update"))
    }

    pub fn count(&mut self, container: &Container) -> usize {
        self.0.of(container).len()
    }
}

/// The engine's events of one kind, from now on.
pub struct Events {
    stream: Child,
    lines: NamedTempFile,
}

impl Events {
    pub fn watch(kind: &str) -> Self {
        let lines = NamedTempFile::new().unwrap();
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
        // Longer than any soak. It only ends the stream of a test that was killed.
        let until = now + 24 * 3600;
        let stream = Command::new("docker")
            .args(["events", "--filter", "type=container", "--filter", &format!("event={kind}")])
            .args(["--format", "{{json .Actor}}", "--since", &now.to_string(), "--until", &until.to_string()])
            .stdout(lines.reopen().unwrap())
            .spawn()
            .unwrap();
        Self { stream, lines }
    }

    /// The attributes of each event of a container.
    pub fn of(&mut self, container: &Container) -> Vec<Value> {
        assert!(self.stream.try_wait().unwrap().is_none(), "`docker events` has ended");
        let text = fs::read_to_string(&self.lines).unwrap();
        // The last line may be unfinished.
        let actors = text.lines().filter_map(|line| line.parse::<Value>().ok());
        actors.filter(|actor| actor["ID"] == *container.id).map(|actor| actor["Attributes"].clone()).collect()
    }
}

impl Drop for Events {
    fn drop(&mut self) {
        _ = self.stream.kill();
        _ = self.stream.wait();
    }
}
