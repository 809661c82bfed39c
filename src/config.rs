//! Reads YAML files, with errors that name the file, the place and the nearest known key.

use std::path::Path;

use serde::de::DeserializeOwned;
use trimtab_core::{Settings, declared};

use crate::failure::{Failure, Outcome};

/// Checked settings, or the defaults if there is no file.
pub fn settings(path: Option<&Path>) -> Outcome<Settings> {
    let Some(path) = path else { return Ok(Settings::default()) };
    let settings = load(path)?;
    declared::check(&settings).map_err(|error| fault_in(path, error))?;
    Ok(settings)
}

pub fn load<T: DeserializeOwned>(path: &Path) -> Outcome<T> {
    let bytes = std::fs::read(path).map_err(|error| {
        let hint = if path.is_dir() { ". Docker mounts a folder where the file on the host is missing" } else { "" };
        Failure::bad_input(format!("cannot read {}: {error}{hint}", path.display()))
    })?;
    decode(&bytes).map_err(|fault| fault_in(path, fault))
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    let text = trimtab_text::decode(bytes).map_err(|error| error.to_string())?;
    parse(&text).map_err(|error| explain(&error.to_string(), &text))
}

pub fn fault_in(path: &Path, fault: impl std::fmt::Display) -> Failure {
    Failure::bad_input(format!("{}: {fault}", path.display()))
}

fn parse<T: DeserializeOwned>(text: &str) -> Result<T, serde_yaml::Error> {
    // Only a `Value` refuses a repeated key and expands `<<`; only the text gives errors a line.
    let written: serde_yaml::Value = serde_yaml::from_str(text)?;
    let mut merged = written.clone();
    merged.apply_merge()?;
    if merged == written { serde_yaml::from_str(text) } else { serde_yaml::from_value(merged) }
}

fn explain(message: &str, text: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    if message.contains("unknown field `")
        && let Some(unknown) = quoted.next()
        && let Some(nearest) = declared::nearest(unknown, quoted)
    {
        let before = message.split_once(", expected ").map_or(message, |(before, _)| before);
        let place = message.rfind(" at line ").map_or("", |at| &message[at..]);
        return format!("{before}{place}; did you mean `{nearest}`?");
    }
    if message.contains("invalid type: string")
        && ["expected f", "expected u", "expected a boolean"].iter().any(|it| message.contains(it))
    {
        return format!("{message}; write a number with no quotes and no unit, and a switch as true or false");
    }
    let has_tabs = text.lines().any(|line| line.trim_start_matches(' ').starts_with('\t'));
    match text.lines().position(|line| line.contains('\u{a0}')) {
        _ if has_tabs => format!("{message}; indent with spaces, since YAML takes no tabs"),
        Some(at) => format!("{message}; line {} has a no-break space, which YAML does not take for a space", at + 1),
        None => message.into(),
    }
}
