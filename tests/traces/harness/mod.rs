pub mod backend;
pub mod sidecar;
pub mod spans;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use serde_json::Value;

pub fn here(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/traces").join(path)
}

pub fn trimtab() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_trimtab"));
    command.env_clear();
    command
}

pub fn with_input(command: &mut Command, input: &[u8]) -> Output {
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    // It may refuse the input before the end.
    child.stdin.take().unwrap().write_all(input).ok();
    child.wait_with_output().unwrap()
}

pub fn analyze(input: impl AsRef<[u8]>, flags: &[&str]) -> Output {
    with_input(trimtab().args(["analyze", "-"]).args(flags), input.as_ref())
}

#[track_caller]
pub fn printed(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// The message of a command that must exit 2 and print no result.
#[track_caller]
pub fn refusal(output: Output) -> String {
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!((output.status.code(), output.stdout.len()), (Some(2), 0), "{message}");
    message
}

#[track_caller]
pub fn report(input: impl AsRef<[u8]>, flags: &[&str]) -> Value {
    serde_json::from_str(&printed(analyze(input, &[flags, &["--format", "json"]].concat()))).unwrap()
}

pub fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// One field of each item of a list.
pub fn column(items: &Value, field: &str) -> Value {
    list(items).iter().map(|item| item[field].clone()).collect()
}

pub fn warning_count(report: &Value, code: &str) -> u64 {
    list(&report["warnings"]).iter().filter(|each| each["code"] == code).filter_map(|each| each["count"].as_u64()).sum()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

/// Polls until there is a value. The deadline is only there so that a failure ends.
pub async fn eventually<T>(what: &str, mut look: impl AsyncFnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        if let Some(found) = look().await {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

/// Runs a script of `python/` with the pinned SDK, and returns what it prints.
pub async fn python(script: &str, variables: &[(&str, &str)]) -> String {
    static SITE: LazyLock<String> =
        LazyLock::new(|| printed(Command::new(here("../../scripts/python-site")).output().unwrap()));
    let mut command = Command::new("python3");
    command.arg(here("python").join(script)).env_clear().envs(std::env::vars_os().filter(|(name, _)| name == "PATH"));
    command.env("PYTHONPATH", SITE.trim()).envs(variables.iter().copied());
    let output = tokio::task::spawn_blocking(move || command.output().unwrap()).await.unwrap();
    // SDKs log what a receiver refuses, and carry on.
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    printed(output)
}
