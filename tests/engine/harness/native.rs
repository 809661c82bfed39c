//! The binary on the host, before the real engine. It starts far faster than a container, and its files are at hand.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command};

use hyper::Method;
use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};

use super::proxy::Proxy;
use super::{Container, Run, Stack, eventually, request};

/// Lightly used containers with each kind of limit, a proxy before their engine, and a state folder.
pub struct Bench {
    pub containers: [Container; 3],
    pub proxy: Proxy,
    pub state: TempDir,
    pub stack: Stack,
}

impl Bench {
    pub const ORIGINALS: [Option<f64>; 3] = [Some(0.5), Some(0.6), None];

    pub fn up() -> Self {
        // Their spans find no receiver, so a test decides which traces there are.
        let services = "
            cpus: {cpus: 0.5, labels: [trimtab.enable=true, trimtab.sla=1s], ports: ['127.0.0.1::8080']}
            quota: {cpu_quota: 60000, labels: [trimtab.enable=true], ports: ['127.0.0.1::8080']}
            unlimited: {labels: [trimtab.enable=true]}";
        let stack = Stack::up(&[&Stack::file(services)]);
        let containers = ["cpus", "quota", "unlimited"].map(|name| stack.container(name));
        Self { containers, proxy: Proxy::start(), state: TempDir::new().unwrap(), stack }
    }

    pub fn command(&self, verb: &str) -> Command {
        let mut command = Native::command(verb, &self.stack.project, &self.state);
        command.env("DOCKER_HOST", format!("unix://{}", self.proxy.socket().display()));
        command
    }

    /// Starts a sidecar, and waits until it has trimmed every container.
    pub fn trimmed_by(&self, command: &mut Command) -> Native {
        let sidecar = Native::spawn(command);
        sidecar.ask("/healthz").unwrap();
        self.containers.iter().for_each(Container::await_trimmed);
        sidecar
    }

    pub fn file(&self, kind: &str, extension: &str) -> PathBuf {
        self.state.path().join(format!("{kind}-{}.{extension}", self.stack.project))
    }

    pub fn quotas(&self) -> [Option<f64>; 3] {
        self.containers.each_ref().map(Container::quota)
    }
}

pub struct Native {
    child: Child,
    log: NamedTempFile,
}

impl Native {
    /// On free ports, and with no grace period.
    pub fn command(verb: &str, project: &str, state: &TempDir) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_trimtab"));
        command.args([verb, "--project", project]).env("TRIMTAB_STATE_DIR", state.path());
        command.envs(["TRIMTAB_OTLP_GRPC", "TRIMTAB_OTLP_HTTP", "TRIMTAB_HTTP"].map(|name| (name, "127.0.0.1:0")));
        command.envs([("TRIMTAB_GRACE", "0s"), ("TRIMTAB_SETTLE", "1s")]);
        command
    }

    pub fn spawn(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        Self { child: command.stderr(File::create(&log).unwrap()).spawn().unwrap(), log }
    }

    /// For a command whose standard error is set already.
    pub fn spawn_unlogged(command: &mut Command) -> Self {
        Self { child: command.spawn().unwrap(), log: NamedTempFile::new().unwrap() }
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    #[track_caller]
    pub fn await_log(&self, text: &str) -> String {
        eventually(&format!("the log has `{text}`"), || self.log(), |log| log.contains(text))
    }

    /// Takes `the API` or `OTLP over HTTP`.
    pub fn port(&self, purpose: &str) -> u16 {
        let line = format!("serving {purpose} on 127.0.0.1:");
        self.await_log(&line).split_once(&line).unwrap().1.lines().next().unwrap().parse().unwrap()
    }

    pub fn ask(&self, path: &str) -> anyhow::Result<Vec<u8>> {
        request(Method::GET, self.port("the API"), path)
    }

    /// The entry of `/api/v1/services` for a container, or null.
    pub fn entry(&self, container: &Container) -> Value {
        let report: Value = serde_json::from_slice(&self.ask("/api/v1/services").unwrap()).unwrap();
        let mut entries =
            report["services"].as_array().unwrap().iter().flat_map(|each| each["containers"].as_array().unwrap());
        entries.find(|entry| entry["id"] == *container.id).cloned().unwrap_or_default()
    }

    pub fn signal(&self, name: &str) {
        Command::new("sh").args(["-c", &format!("kill -{name} {}", self.child.id())]).run().success();
    }

    pub fn exit_code(&mut self) -> Option<i32> {
        eventually("the sidecar ends", || self.child.try_wait().unwrap(), Option::is_some).unwrap().code()
    }

    #[track_caller]
    pub fn stop(&mut self) {
        self.signal("TERM");
        assert_eq!(self.exit_code(), Some(0));
    }
}

/// Sends SIGKILL.
impl Drop for Native {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("{}", self.log());
        }
    }
}
