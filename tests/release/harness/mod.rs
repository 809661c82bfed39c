//! What the tests share. None of it uses the workspace's crates, so that it outlives any change to them.

pub mod engine;
pub mod facts;
mod host;
pub mod http;
pub mod protobuf;
pub mod traffic;

use std::fs;
use std::time::{Duration, Instant};

use serde_json::Value;

pub use self::host::{Host, SECRET, unused_address};

/// Only a failing test waits this long.
const TIMEOUT: Duration = Duration::from_secs(60);

pub fn fixture_path(name: &str) -> String {
    format!("{}/tests/release/fixtures/{name}", env!("CARGO_MANIFEST_DIR"))
}

pub fn fixture(name: &str) -> Vec<u8> {
    fs::read(fixture_path(name)).unwrap()
}

#[track_caller]
pub fn json(bytes: &[u8]) -> Value {
    serde_json::from_slice(bytes).unwrap_or_else(|error| panic!("{error}: {}", String::from_utf8_lossy(bytes)))
}

pub fn yaml(bytes: &[u8]) -> Value {
    serde_yaml::from_slice(bytes).unwrap()
}

/// The element of a list whose `name` is this, or null.
pub fn named<'a>(list: &'a Value, name: &str) -> &'a Value {
    list.as_array().into_iter().flatten().find(|each| each["name"] == name).unwrap_or(&Value::Null)
}

/// Retries until `attempt` succeeds. A failure shows the last error.
#[track_caller]
pub fn eventually<T>(mut attempt: impl FnMut() -> Result<T, String>) -> T {
    let deadline = Instant::now() + TIMEOUT;
    let mut pause = Duration::from_millis(10);
    loop {
        match attempt() {
            Ok(value) => return value,
            Err(error) => assert!(Instant::now() < deadline, "gave up waiting: {error}"),
        }
        std::thread::sleep(pause);
        pause = (2 * pause).min(Duration::from_millis(250));
    }
}

/// `assert_eq!` for use inside [`eventually`].
pub fn equal(seen: Value, expected: Value) -> Result<(), String> {
    if seen == expected { Ok(()) } else { Err(format!("expected {expected}\nbut saw  {seen}")) }
}
