//! The traces of the mock engine's containers: `web` calls `basket`, which calls a database.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::{Duration, SystemTime};

use hyper::Request;
use serde_json::{Value, json};

use super::{Host, http};

const SERVER: u8 = 2;
const CLIENT: u8 = 3;

/// An OTLP export of so many requests, which begin now and take 20 ms.
pub fn export(requests: usize) -> Vec<u8> {
    static NEXT_TRACE: AtomicU64 = AtomicU64::new(1);
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap();
    let text = |key: &str, value: &str| json!({"key": key, "value": {"stringValue": value}});
    let (mut web, mut basket) = (Vec::new(), Vec::new());
    for _ in 0..requests {
        let trace = NEXT_TRACE.fetch_add(1, Ordering::Relaxed);
        let span = |id: u8, name: &str, kind: u8, millis: [u64; 2], attributes: Value| {
            let [start, end] = millis.map(|ms| (now + Duration::from_millis(ms)).as_nanos().to_string());
            let parent = if id == 1 { String::new() } else { format!("{:016x}", id - 1) };
            json!({
                "traceId": format!("{trace:032x}"), "spanId": format!("{id:016x}"), "parentSpanId": parent,
                "name": name, "kind": kind, "startTimeUnixNano": start, "endTimeUnixNano": end,
                "attributes": attributes,
            })
        };
        web.push(span(1, "GET /", SERVER, [0, 20], json!([])));
        web.push(span(2, "GET", CLIENT, [4, 16], json!([])));
        basket.push(span(3, "GET /basket", SERVER, [5, 15], json!([])));
        basket.push(span(4, "SELECT", CLIENT, [8, 12], json!([text("db.system", "postgresql")])));
    }
    let resource = |service, host, spans| {
        let attributes = [text("service.name", service), text("host.name", host)];
        json!({"resource": {"attributes": attributes}, "scopeSpans": [{"spans": spans}]})
    };
    let resources = [resource("web", "web-host", web), resource("basket", "cart-host", basket)];
    json!({"resourceSpans": resources}).to_string().into()
}

pub fn post(otlp: &str, export: Vec<u8>) -> Result<http::Reply, String> {
    let request = Request::post(format!("http://{otlp}/v1/traces")).header("content-type", "application/json");
    http::send(request.body(export).unwrap())?.error_for_status()
}

/// About 40 requests a second, until it is dropped.
pub struct Traffic {
    _stop: Sender<()>,
}

impl Traffic {
    pub fn start(host: &Host) -> Self {
        let ((stop, stopped), otlp) = (mpsc::channel(), host.otlp.clone());
        std::thread::spawn(move || {
            while stopped.recv_timeout(Duration::from_millis(200)) == Err(RecvTimeoutError::Timeout) {
                post(&otlp, export(8)).ok();
            }
        });
        Self { _stop: stop }
    }
}
