//! Small traces, written once and encoded in each format.

use std::time::SystemTime;

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::{AnyValue, KeyValue, any_value};
use opentelemetry_proto::tonic::resource::v1::Resource;
use opentelemetry_proto::tonic::trace::v1 as otlp;
use prost::Message;
use serde_json::{Value, json};

pub const INTERNAL: usize = 1;
pub const SERVER: usize = 2;
pub const CLIENT: usize = 3;
pub const PRODUCER: usize = 4;
pub const CONSUMER: usize = 5;
const KINDS: [&str; 6] = ["", "internal", "server", "client", "producer", "consumer"];
const EPOCH_MS: u64 = 1_773_144_000_000;

#[derive(Clone)]
pub struct Span {
    pub trace: u128,
    pub id: u64,
    pub parent: u64,
    pub service: String,
    pub name: String,
    kind: usize,
    micros: [u64; 2],
    attributes: Vec<(&'static str, &'static str)>,
}

/// A parent of 0 is none. Times are in milliseconds.
pub fn span(id: u64, parent: u64, service: &str, name: &str, kind: usize, times: [u64; 2]) -> Span {
    let (service, name, micros) = (service.into(), name.into(), times.map(|time| (EPOCH_MS + time) * 1000));
    Span { trace: 0xabc, id, parent, service, name, kind, micros, attributes: Vec::new() }
}

/// A front end, two services that it calls in parallel, a database and a consumer.
pub fn shop(trace: u128) -> Vec<Span> {
    let spans = [
        span(1, 0, "front", "GET", SERVER, [0, 100]).with("http.request.method", "GET").with("http.route", "/cart"),
        span(2, 1, "front", "GET", CLIENT, [10, 70]),
        span(3, 2, "注文🛒", "GetCart", SERVER, [12, 68]),
        span(4, 3, "注文🛒", "SELECT", CLIENT, [20, 30]).with("db.system", "postgresql"),
        span(5, 3, "注文🛒", "SELECT", CLIENT, [30, 40]).with("db.system", "postgresql"),
        span(6, 1, "front", "GET", CLIENT, [10, 40]),
        span(7, 6, "prices", "Quote", SERVER, [11, 39]),
        span(8, 1, "front", "send", PRODUCER, [80, 81]),
        span(9, 8, "mail", "process", CONSUMER, [85, 150]),
    ];
    spans.map(|span| Span { trace, ..span }).into()
}

impl Span {
    pub fn with(mut self, key: &'static str, value: &'static str) -> Self {
        self.attributes.push((key, value));
        self
    }

    pub fn of(self, trace: u128) -> Self {
        Self { trace, ..self }
    }

    /// Moves it from the fixed start of all traces to this one.
    #[allow(dead_code, reason = "the tests on the engine use it")]
    pub fn since(mut self, start: SystemTime) -> Self {
        let start = start.duration_since(SystemTime::UNIX_EPOCH).unwrap().as_micros() as u64;
        self.micros = self.micros.map(|time| time - EPOCH_MS * 1000 + start);
        self
    }

    /// Without its process, and with ids that lack their leading zeros.
    pub fn jaeger(&self) -> Value {
        let trace = format!("{:x}", self.trace);
        let parent = json!({"refType": "CHILD_OF", "traceID": trace, "spanID": format!("{:x}", self.parent)});
        let tags = self.attributes.iter().copied().chain([("span.kind", KINDS[self.kind])]);
        json!({
            "traceID": trace, "spanID": format!("{:x}", self.id), "operationName": self.name,
            "references": if self.parent == 0 { Value::Null } else { json!([parent]) },
            "startTime": self.micros[0], "duration": self.micros[1] - self.micros[0],
            "tags": tags.map(|(key, value)| json!({"key": key, "type": "string", "value": value})).collect::<Value>(),
        })
    }

    pub fn zipkin(&self) -> Value {
        json!({
            "traceId": format!("{:016x}", self.trace), "id": format!("{:016x}", self.id),
            "parentId": (self.parent > 0).then(|| format!("{:016x}", self.parent)),
            "kind": (self.kind != INTERNAL).then(|| KINDS[self.kind].to_uppercase()),
            "name": self.name, "timestamp": self.micros[0], "duration": self.micros[1] - self.micros[0],
            "localEndpoint": {"serviceName": self.service}, "tags": self.attributes.iter().copied().collect::<Value>(),
        })
    }
}

pub fn otlp_json(spans: &[Span]) -> Value {
    let pair = |&(key, value): &(&str, &str)| json!({"key": key, "value": {"stringValue": value}});
    let resource_spans = |span: &Span| {
        let fields = json!({
            "traceId": format!("{:032x}", span.trace), "spanId": format!("{:016x}", span.id),
            "parentSpanId": format!("{:016x}", span.parent), "name": span.name, "kind": span.kind,
            "startTimeUnixNano": format!("{}000", span.micros[0]), "endTimeUnixNano": format!("{}000", span.micros[1]),
            "attributes": span.attributes.iter().map(pair).collect::<Value>(),
        });
        json!({"resource": {"attributes": [pair(&("service.name", &span.service))]}, "scopeSpans": [{"spans": [fields]}]})
    };
    json!({"resourceSpans": spans.iter().map(resource_spans).collect::<Value>()})
}

pub fn json_text(spans: &[Span]) -> String {
    otlp_json(spans).to_string()
}

pub fn request(spans: &[Span]) -> ExportTraceServiceRequest {
    let pair = |&(key, value): &(&str, &str)| {
        let value = Some(AnyValue { value: Some(any_value::Value::StringValue(value.into())) });
        KeyValue { key: key.into(), value, ..Default::default() }
    };
    let resource_spans = |span: &Span| {
        let fields = otlp::Span {
            trace_id: span.trace.to_be_bytes().into(),
            span_id: span.id.to_be_bytes().into(),
            parent_span_id: span.parent.to_be_bytes().into(),
            name: span.name.clone(),
            kind: span.kind as i32,
            start_time_unix_nano: span.micros[0] * 1000,
            end_time_unix_nano: span.micros[1] * 1000,
            attributes: span.attributes.iter().map(pair).collect(),
            ..Default::default()
        };
        otlp::ResourceSpans {
            resource: Some(Resource { attributes: vec![pair(&("service.name", &span.service))], ..Default::default() }),
            scope_spans: vec![otlp::ScopeSpans { spans: vec![fields], ..Default::default() }],
            ..Default::default()
        }
    };
    ExportTraceServiceRequest { resource_spans: spans.iter().map(resource_spans).collect() }
}

pub fn protobuf(spans: &[Span]) -> Vec<u8> {
    request(spans).encode_to_vec()
}

/// As the Collector's file exporter writes a message.
pub fn prefixed(message: &[u8]) -> Vec<u8> {
    [&(message.len() as u32).to_be_bytes(), message].concat()
}

/// One trace, as Jaeger's query API lists it. Process ids start again in each trace.
pub fn jaeger_trace(spans: &[Span]) -> Value {
    let mut trace = json!({"traceID": format!("{:x}", spans[0].trace), "spans": [], "processes": {}});
    for span in spans {
        let process = format!("p{}", spans.iter().position(|other| other.service == span.service).unwrap());
        let mut fields = span.jaeger();
        fields["processID"] = process.clone().into();
        trace["spans"].as_array_mut().unwrap().push(fields);
        trace["processes"][process] = json!({"serviceName": span.service, "tags": []});
    }
    trace
}
