//! An interface as a set of lines. Each line of the release must still be there, and more may have come.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{eventually, fixture};

pub type Facts = BTreeSet<String>;

/// The path and type of every value, such as `services[].name: string`. `any` holds for null too.
pub fn of_json(value: &Value) -> Facts {
    let mut facts = Facts::new();
    add_json(&mut facts, "$", value);
    facts
}

fn add_json(facts: &mut Facts, path: &str, value: &Value) {
    let types: &[&str] = match value {
        Value::Null => &[],
        Value::Bool(_) => &["boolean"],
        Value::Number(number) if number.is_f64() => &["number"],
        Value::Number(_) => &["integer", "number"],
        Value::String(_) => &["string"],
        Value::Array(items) => {
            items.iter().for_each(|item| add_json(facts, &format!("{path}[]"), item));
            &["array"]
        }
        Value::Object(fields) => {
            fields.iter().for_each(|(name, field)| add_json(facts, &format!("{path}.{name}"), field));
            &["object"]
        }
    };
    facts.extend(types.iter().chain(&["any"]).map(|kind| format!("{path}: {kind}")));
}

/// Each metric's type, and each label that a sample of it has.
pub fn of_metrics(exposition: &[u8]) -> Facts {
    let mut facts = Facts::new();
    for line in str::from_utf8(exposition).unwrap().lines() {
        if let Some(name_and_type) = line.strip_prefix("# TYPE ") {
            facts.insert(name_and_type.replace(' ', ": "));
        } else if let Some((name, rest)) = line.split_once(['{', ' ']).filter(|_| !line.starts_with('#')) {
            facts.insert(format!("{name} has a sample"));
            let labels = rest.split("\",").filter_map(|pair| pair.split_once("=\""));
            facts.extend(labels.map(|(label, _)| format!("{name} has the label {label}")));
        }
    }
    facts
}

/// The lines of `fixtures/surface/NAME.txt`.
pub fn of_release(name: &str) -> Facts {
    let text = String::from_utf8(fixture(&format!("surface/{name}.txt"))).unwrap();
    assert!(!text.is_empty(), "{name} pins nothing");
    text.lines().map(String::from).collect()
}

pub fn include(today: &Facts, release: &Facts) -> Result<(), String> {
    let lost: Vec<_> = release.difference(today).collect();
    if lost.is_empty() { Ok(()) } else { Err(format!("the release had these, and today's binary does not: {lost:#?}")) }
}

#[track_caller]
pub fn assert_kept(name: &str, today: &Facts) {
    include(today, &of_release(name)).unwrap_or_else(|lost| panic!("{name}: {lost}"));
}

/// For a live answer, whose fields fill in over time.
#[track_caller]
pub fn await_kept(name: &str, mut look: impl FnMut() -> Facts) {
    let (release, mut today) = (of_release(name), Facts::new());
    eventually(|| {
        today.extend(look());
        include(&today, &release).map_err(|lost| format!("{name}: {lost}"))
    });
}
