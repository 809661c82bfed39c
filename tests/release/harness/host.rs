//! Runs the binary, with nothing of the real machine in its reach.

use std::fs;
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};

use serde_json::Value;
use tempfile::TempDir;

use super::{eventually, fixture, http, json};

pub const SECRET: &str = "a-secret-for-tests-only";

/// An address that nothing else uses: each process has a loopback address of its own.
pub fn unused_address() -> String {
    static NEXT_PORT: AtomicU16 = AtomicU16::new(23_000);
    let ip = Ipv4Addr::from(0x7f40_0000 | std::process::id());
    format!("{ip}:{}", NEXT_PORT.fetch_add(1, Ordering::Relaxed))
}

/// A folder that holds the state, the cgroups and the engine's socket, and the addresses of one sidecar.
pub struct Host {
    folder: TempDir,
    pub api: String,
    pub otlp: String,
    pub agents: String,
}

impl Host {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let host = Self { folder, api: unused_address(), otlp: unused_address(), agents: unused_address() };
        fs::create_dir(host.path("state")).unwrap();
        fs::write(host.path("secret"), SECRET).unwrap();
        host
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// Copies a fixture to the same path in this folder.
    pub fn install(&self, name: &str) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), fixture(name)).unwrap();
    }

    /// Arguments are split at spaces. Each that starts with `inputs/` is a fixture.
    fn command(&self, arguments: &str) -> Command {
        arguments.split(' ').filter(|word| word.starts_with("inputs/")).for_each(|name| self.install(name));
        let mut command = Command::new(env!("CARGO_BIN_EXE_trimtab"));
        command.args(arguments.split(' ')).current_dir(&self.folder).stdin(Stdio::null()).env_clear();
        command.env("DOCKER_HOST", format!("unix://{}", self.path("engine.sock").display()));
        command.env("TRIMTAB_STATE_DIR", self.path("state")).env("TRIMTAB_CGROUP_ROOT", self.path("cgroup"));
        command.env("TRIMTAB_HTTP", &self.api).env("TRIMTAB_AGENTS", &self.agents);
        command.env("TRIMTAB_OTLP_HTTP", &self.otlp).env("TRIMTAB_OTLP_GRPC", unused_address());
        command.env("TRIMTAB_GRACE", "1s").env("TRIMTAB_SETTLE", "1s");
        command
    }

    /// Its log becomes the test's output when it is dropped.
    pub fn spawn(&self, arguments: &str) -> Process {
        let capture = || tempfile::NamedTempFile::new().unwrap();
        let (stdout, stderr) = (capture(), capture());
        let mut command = self.command(arguments);
        let child = command.stdout(stdout.reopen().unwrap()).stderr(stderr.reopen().unwrap()).spawn().unwrap();
        Process { child, stdout, stderr }
    }

    /// Starts a sidecar, an agent or a coordinator, and waits until it is healthy.
    pub fn serve(&self, arguments: &str) -> Process {
        let process = self.spawn(arguments);
        eventually(|| http::get(&self.api, "/healthz")?.error_for_status());
        process
    }

    pub fn run(&self, arguments: &str) -> Output {
        self.spawn(arguments).wait()
    }

    #[track_caller]
    pub fn stdout(&self, arguments: &str) -> Vec<u8> {
        let output = self.run(arguments);
        assert_eq!(output.status.code(), Some(0), "trimtab {arguments}");
        output.stdout
    }

    #[track_caller]
    pub fn report(&self, arguments: &str) -> Value {
        json(&self.stdout(&format!("{arguments} --format json")))
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Vec<u8> {
        eventually(|| http::get(&self.api, path)?.error_for_status()).body
    }
}

pub struct Process {
    child: Child,
    stdout: tempfile::NamedTempFile,
    stderr: tempfile::NamedTempFile,
}

impl Process {
    pub fn wait(mut self) -> Output {
        let status = eventually(|| self.child.try_wait().unwrap().ok_or("trimtab is still running".into()));
        Output { status, stdout: fs::read(&self.stdout).unwrap(), stderr: fs::read(&self.stderr).unwrap() }
    }

    /// Sends SIGTERM, after which it has to exit with 0.
    #[track_caller]
    pub fn stop(self) {
        Command::new("sh").args(["-c", &format!("kill -TERM {}", self.child.id())]).status().unwrap();
        assert_eq!(self.wait().status.code(), Some(0));
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
        eprint!("{}", fs::read_to_string(&self.stderr).unwrap_or_default());
    }
}
