//! A mock Docker engine with its cgroups. Its ids never change, so the release's files fit it byte for byte.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::fs::FileExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, Mutex, Weak};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::{Host, fixture, json};

struct State {
    /// `fixtures/inputs/engine.json`: the answer for each path, and `containers` as they are inspected.
    answers: Value,
    /// The container whose updates fail.
    refused: Option<&'static str>,
}

pub struct Engine(Arc<Mutex<State>>);

impl Engine {
    pub fn start(host: &Host) -> Self {
        let state = State { answers: json(&fixture("inputs/engine.json")), refused: None };
        let engine = Self(Arc::new(Mutex::new(state)));
        engine.run_cgroups(host);
        let (listener, state) = (UnixListener::bind(host.path("engine.sock")).unwrap(), Arc::downgrade(&engine.0));
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let state = state.clone();
                thread::spawn(move || serve(&stream, &state));
            }
        });
        engine
    }

    /// `NanoCpus`, `CpuQuota` and `CpuPeriod` of each container, by name.
    pub fn limits(&self) -> Value {
        let limit = |container: &Value| {
            let field = |name| container["HostConfig"][name].as_i64().unwrap_or(0).max(0);
            (name(container).to_owned(), json!(["NanoCpus", "CpuQuota", "CpuPeriod"].map(field)))
        };
        self.0.lock().unwrap().containers().iter().map(limit).collect()
    }

    /// Changes a container as `docker update` does.
    pub fn update(&self, container: &str, change: &Value) {
        let mut state = self.0.lock().unwrap();
        apply(state.containers().iter_mut().find(|each| name(each) == container).unwrap(), change);
    }

    pub fn refuse_updates_of(&self, container: Option<&'static str>) {
        self.0.lock().unwrap().refused = container;
    }

    /// Each container uses a fifth of a core, and `shop-web-1` is throttled in every fifth period.
    fn run_cgroups(&self, host: &Host) {
        let create = |container: &Value| {
            let folder = host.path("cgroup/docker").join(container["Id"].as_str().unwrap());
            fs::create_dir_all(&folder).unwrap();
            (File::create(folder.join("cpu.stat")).unwrap(), name(container) == "shop-web-1")
        };
        let files: Vec<_> = self.0.lock().unwrap().containers().iter().map(create).collect();
        fs::write(host.path("cgroup/cgroup.controllers"), "cpu\n").unwrap();
        let (state, start) = (Arc::downgrade(&self.0), Instant::now());
        let write = move || {
            let micros = start.elapsed().as_micros();
            for (file, is_throttled) in &files {
                let periods = micros / 100_000;
                let throttled = if *is_throttled { periods / 5 } else { 0 };
                let (usage, stalled) = (micros / 5, throttled * 20_000);
                let text = format!(
                    "usage_usec {usage}\nnr_periods {periods}\nnr_throttled {throttled}\nthrottled_usec {stalled}\n"
                );
                // In place, since trimtab keeps the file open. The text never gets shorter.
                file.write_all_at(text.as_bytes(), 0).unwrap();
            }
        };
        write();
        thread::spawn(move || {
            while state.strong_count() > 0 {
                write();
                thread::sleep(Duration::from_millis(10));
            }
        });
    }
}

impl State {
    fn containers(&mut self) -> &mut Vec<Value> {
        self.answers["containers"].as_array_mut().unwrap()
    }

    fn answer(&mut self, path: &str, body: &[u8]) -> (u16, Value) {
        let refused = self.refused;
        match path.split('/').collect::<Vec<_>>()[..] {
            ["containers", "json"] => {
                let summary = |each: &Value| json!({"Id": each["Id"], "Labels": each["Config"]["Labels"]});
                (200, self.containers().iter().map(summary).collect())
            }
            ["containers", id, action] => match (self.containers().iter_mut().find(|each| each["Id"] == id), action) {
                (None, _) => (404, json!({"message": format!("No such container: {id}")})),
                (Some(container), "json") => (200, container.clone()),
                (Some(container), "update") if refused != Some(name(container)) => {
                    apply(container, &json(body));
                    (200, json!({"Warnings": []}))
                }
                _ => (500, json!({"message": "refused"})),
            },
            _ => self.answers.get(path).map_or((404, json!({"message": "page not found"})), |it| (200, it.clone())),
        }
    }
}

fn name(container: &Value) -> &str {
    container["Name"].as_str().unwrap().trim_start_matches('/')
}

/// In an update, 0 means "unchanged".
fn apply(container: &mut Value, change: &Value) {
    for (field, value) in change.as_object().unwrap().iter().filter(|(_, value)| **value != 0) {
        container["HostConfig"][field] = value.clone();
    }
}

/// One request on each connection.
fn serve(mut stream: &UnixStream, state: &Weak<Mutex<State>>) -> io::Result<()> {
    let mut reader = BufReader::new(stream);
    let head: Vec<_> = (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let Some(target) = head.first().and_then(|line| line.split([' ', '?']).nth(1)) else { return Ok(()) };
    let length = head.iter().find_map(|line| line.to_lowercase().strip_prefix("content-length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap_or(0)];
    reader.read_exact(&mut body)?;

    let path = target.strip_prefix("/v1.").map_or(target, |rest| rest.trim_start_matches(char::is_numeric));
    if path == "/events" {
        stream.write_all(b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n")?;
        return reader.read_to_end(&mut body).map(drop);
    }
    let Some(state) = state.upgrade() else { return Ok(()) };
    let (status, answer) = state.lock().unwrap().answer(&path[1..], &body);
    let answer = answer.to_string();
    let headers = format!("content-type: application/json\r\ncontent-length: {}\r\nconnection: close", answer.len());
    stream.write_all(format!("HTTP/1.1 {status} -\r\n{headers}\r\n\r\n{answer}").as_bytes())
}
