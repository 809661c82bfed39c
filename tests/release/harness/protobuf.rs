//! Protobuf by field number. A path such as `2.10.3` is field 3 of field 10 of field 2.

use serde_json::{Value, json};

use super::facts::Facts;

/// The paths that hold messages, since the wire does not tell those from strings.
pub const REPORT: &[&str] = &["1", "2", "2.9", "2.9.3", "2.9.4", "2.10", "3", "4", "5"];
pub const ANSWER: &[&str] = &["1", "2"];

const VARINT: u64 = 0;
const FIXED_64: u64 = 1;
const LENGTH_DELIMITED: u64 = 2;
const FIXED_32: u64 = 5;

/// An object with a list of values for each field number. Each 64-bit field of the protocol is a double.
pub fn decode(bytes: &[u8], messages: &[&str]) -> Value {
    decode_at("", bytes, messages)
}

fn decode_at(prefix: &str, mut bytes: &[u8], messages: &[&str]) -> Value {
    let mut fields = serde_json::Map::new();
    while !bytes.is_empty() {
        let key = varint(&mut bytes);
        let path = format!("{prefix}{}", key >> 3);
        let value = match key & 7 {
            VARINT => json!(varint(&mut bytes)),
            FIXED_64 => json!(f64::from_le_bytes(bytes.split_off(..8).unwrap().try_into().unwrap())),
            FIXED_32 => json!({"fixed32": bytes.split_off(..4).unwrap()}),
            LENGTH_DELIMITED => {
                let length = varint(&mut bytes) as usize;
                let content = bytes.split_off(..length).unwrap();
                if messages.contains(&&*path) {
                    decode_at(&format!("{path}."), content, messages)
                } else {
                    json!(String::from_utf8_lossy(content))
                }
            }
            other => panic!("field {path} has the wire type {other}"),
        };
        fields.entry((key >> 3).to_string()).or_insert(json!([])).as_array_mut().unwrap().push(value);
    }
    fields.into()
}

fn varint(bytes: &mut &[u8]) -> u64 {
    let length = 1 + bytes.iter().position(|byte| byte & 0x80 == 0).unwrap();
    bytes.split_off(..length).unwrap().iter().rev().fold(0, |value, byte| value << 7 | u64::from(byte & 0x7f))
}

/// Every value at a path.
pub fn all<'a>(message: &'a Value, path: &str) -> Vec<&'a Value> {
    path.split('.').fold(vec![message], |parents, number| {
        parents.into_iter().filter_map(|parent| parent[number].as_array()).flatten().collect()
    })
}

/// The first value at a path, or null.
pub fn first<'a>(message: &'a Value, path: &str) -> &'a Value {
    all(message, path).first().copied().unwrap_or(&Value::Null)
}

/// The path and wire type of every field.
pub fn fields(message: &Value) -> Facts {
    let mut facts = Facts::new();
    for (number, values) in message.as_object().unwrap() {
        for value in values.as_array().into_iter().flatten() {
            match value {
                Value::Object(_) => facts.extend(fields(value).iter().map(|inner| format!("{number}.{inner}"))),
                Value::String(_) => _ = facts.insert(format!("{number}: string")),
                _ if value.is_f64() => _ = facts.insert(format!("{number}: double")),
                _ => _ = facts.insert(format!("{number}: varint")),
            }
        }
    }
    facts
}

/// The values at `paths`, each with field 1 of the message that `parent` names, which says whose they are.
pub fn values(message: &Value, parent: &str, paths: &[&str]) -> Facts {
    let mut facts = Facts::new();
    for item in all(message, parent) {
        for path in paths {
            let fact = |value| format!("{parent}.{path} of {} = {value}", first(item, "1"));
            facts.extend(all(item, path).into_iter().map(fact));
        }
    }
    facts
}
