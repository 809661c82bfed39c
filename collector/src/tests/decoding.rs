//! The hand-written readers against `prost`, and against damaged input.

use opentelemetry_proto::tonic::common::v1::{ArrayValue, KeyValueList};
use opentelemetry_proto::tonic::trace::v1::span::{Event, Link};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use serde_json::{Value, json};

use super::*;
use crate::decode::json;
use crate::files::Analysis;
use crate::span::Batch;

const KEYS: &[&str] = &[
    "service.name",
    "container.id",
    "host.name",
    "peer.service",
    "db.system",
    "server.address",
    "http.route",
    "http.method",
    "url.path",
    "http.status_code",
    "unread",
    "",
];

fn any_value() -> impl Strategy<Value = AnyValue> {
    use any_value::Value::{BoolValue, BytesValue, DoubleValue, IntValue, KvlistValue, StringValue};
    let leaf = prop_oneof![
        4 => "/health|GET|[a-c/1注]{0,12}".prop_map(StringValue),
        1 => prop_oneof![Just(101), 0..20_000_i64, any::<i64>()].prop_map(IntValue),
        1 => any::<bool>().prop_map(BoolValue),
        1 => any::<f64>().prop_map(DoubleValue),
        1 => vec(any::<u8>(), 0..200).prop_map(BytesValue),
    ];
    prop::option::weighted(0.9, leaf).prop_map(|value| AnyValue { value }).prop_recursive(2, 4, 2, |inner| {
        let keyed = |value| KeyValue { value: Some(value), ..pair("http.route", "") };
        let list = vec(inner.clone(), 0..3).prop_map(|values| any_value::Value::ArrayValue(ArrayValue { values }));
        let map = vec(inner.prop_map(keyed), 0..3).prop_map(|values| KvlistValue(KeyValueList { values }));
        prop_oneof![list, map].prop_map(|value| AnyValue { value: Some(value) })
    })
}

fn attributes() -> impl Strategy<Value = Vec<KeyValue>> {
    let attribute = (select(KEYS), prop::option::weighted(0.9, any_value()));
    vec(attribute.prop_map(|(key, value)| KeyValue { value, ..pair(key, "") }), 0..6)
}

fn id(bytes: usize) -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![12 => vec(any::<u8>(), bytes), 1 => vec(0..1_u8, 0..=bytes), 1 => vec(any::<u8>(), 0..10)]
}

fn span() -> impl Strategy<Value = Span> {
    let texts = ("GET /[a-c1-3/]{0,9}|.{0,150}", "(ot=th:[0-9a-f]{0,3})?");
    (id(16), id(8), id(8), texts, -1..7, any::<[u64; 2]>(), attributes(), attributes()).prop_map(
        |(trace_id, span_id, parent_span_id, (name, trace_state), kind, [start, end], attributes, unread)| Span {
            events: vec![Event { name: "event".into(), attributes: unread.clone(), ..Event::default() }],
            links: vec![Link { span_id: vec![1; 8], attributes: unread, ..Link::default() }],
            flags: start as u32,
            start_time_unix_nano: start,
            end_time_unix_nano: end,
            trace_id,
            span_id,
            parent_span_id,
            name,
            trace_state,
            kind,
            attributes,
            ..Span::default()
        },
    )
}

fn request() -> impl Strategy<Value = Vec<u8>> {
    let scope = vec(span(), 0..3).prop_map(|spans| ScopeSpans { spans, ..ScopeSpans::default() });
    let group = (prop::option::of(attributes()), vec(scope, 0..3)).prop_map(|(attributes, scope_spans)| {
        let resource = attributes.map(|attributes| Resource { attributes, ..Resource::default() });
        ResourceSpans { resource, scope_spans, schema_url: "unread".into() }
    });
    vec(group, 0..3).prop_map(|resource_spans| ExportTraceServiceRequest { resource_spans }.encode_to_vec())
}

/// What `prost` reads, as OTLP/JSON. That goes to the JSON reader, which shares no parsing with the protobuf one.
fn read_by_prost(bytes: &[u8]) -> Option<String> {
    fn value(any: &AnyValue) -> Value {
        match &any.value {
            Some(any_value::Value::StringValue(text)) => json!({"stringValue": text}),
            Some(any_value::Value::IntValue(number)) => json!({"intValue": number.to_string()}),
            Some(any_value::Value::ArrayValue(list)) => json!({"arrayValue": {"values": each(&list.values, value)}}),
            _ => json!({}),
        }
    }
    fn each<T>(items: &[T], to_json: impl Fn(&T) -> Value) -> Value {
        items.iter().map(to_json).collect()
    }
    let hex = |id: &[u8]| id.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    let pairs = |pairs: &[KeyValue]| each(pairs, |it| json!({"key": it.key, "value": it.value.as_ref().map(value)}));
    let span = |it: &Span| {
        json!({
            "traceId": hex(&it.trace_id), "spanId": hex(&it.span_id), "parentSpanId": hex(&it.parent_span_id),
            "traceState": it.trace_state, "name": it.name, "kind": it.kind, "attributes": pairs(&it.attributes),
            "startTimeUnixNano": it.start_time_unix_nano, "endTimeUnixNano": it.end_time_unix_nano.to_string(),
        })
    };
    let groups = each(&ExportTraceServiceRequest::decode(bytes).ok()?.resource_spans, |group| {
        let resource = group.resource.as_ref().map(|it| json!({"attributes": pairs(&it.attributes)}));
        json!({"resource": resource, "scopeSpans": each(&group.scope_spans, |it| json!({"spans": each(&it.spans, span)}))})
    });
    Some(json!({"resourceSpans": groups}).to_string())
}

fn interner() -> Interner {
    Interner::new(Arc::default())
}

/// Without the accounts of memory, which depend on what the interner has seen.
fn content(mut batch: Batch) -> Batch {
    batch.spans.iter_mut().for_each(|arrival| arrival.name_bytes = 0);
    batch.bytes = 0;
    batch
}

fn damaged(input: impl Strategy<Value = Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![any::<u8>(), select(&b"\0\x01\x7f\x80\xff{}[]\",:-9e\\"[..])];
    (input, vec((any::<Index>(), 0..7, byte), 1..4)).prop_map(|(mut bytes, harms)| {
        for (at, harm, byte) in harms {
            match (at.index(bytes.len() + 1), harm) {
                (at, 0) => bytes.truncate(at),
                (at, 1) => bytes.insert(at, byte),
                (at, _) if at == bytes.len() => {}
                (at, 2) => drop(bytes.remove(at)),
                (at, _) => bytes[at] = byte,
            }
        }
        bytes
    })
}

const FLAT: &str = r#"{"data":[{"spans":[{"traceID":"a","spanID":"1","operationName":"x","startTime":1773144000000000,
"duration":18446744073709551615,"processID":"p","references":[{"refType":"CHILD_OF","spanID":"2"}],
"tags":[{"key":"span.kind","value":"client"}]}],"processes":{"p":{"serviceName":"a"}}}]}
[{"traceId":"a","id":"2","kind":"SERVER","timestamp":1.5e30,"duration":9223372036854775807,"tags":{"http.route":"/"}}]"#;

fn any_file() -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![
        request(),
        request().prop_map(|bytes| [&(bytes.len() as u32).to_be_bytes(), &bytes[..]].concat().repeat(2)),
        request().prop_map(|bytes| read_by_prost(&bytes).unwrap().into_bytes()),
        Just(FLAT.into()),
        Just(FLAT.encode_utf16().flat_map(u16::to_le_bytes).collect()),
    ]
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn protobuf_is_read_as_prost_reads_it(bytes in request()) {
        let expected = json::decode(read_by_prost(&bytes).unwrap().as_bytes(), &mut interner()).unwrap();
        prop_assert_eq!(content(protobuf::decode(&bytes, &mut interner()).unwrap()), content(expected));
    }

    /// The other way round does not hold: fields that are skipped are not checked.
    #[test]
    fn damaged_protobuf_that_prost_reads_is_read_alike(bytes in damaged(request())) {
        let ours = protobuf::decode(&bytes, &mut interner());
        if let Some(text) = read_by_prost(&bytes) {
            prop_assert_eq!(ours.map(content), Ok(content(json::decode(text.as_bytes(), &mut interner()).unwrap())));
        }
    }

    #[test]
    fn damaged_input_never_panics(bytes in damaged(any_file())) {
        let mut analysis = Analysis::new(Settings::default());
        let is_read = analysis.read(&bytes[..]).is_ok();
        let graph = analysis.finish().unwrap();
        prop_assert!(!is_read || graph.spans > 0);
        prop_assert!(graph.operations.iter().all(|each| each.local <= each.response));

        let mut pipeline = Pipeline::new(Settings::default());
        let batches = [json::decode(&bytes, &mut interner()).ok(), protobuf::decode(&bytes, &mut interner()).ok()];
        batches.into_iter().flatten().for_each(|batch| pipeline.assembler.add(Duration::ZERO, batch));
        pipeline.wait(20);
    }
}
