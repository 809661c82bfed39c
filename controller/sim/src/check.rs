//! Words for what is wrong with a scenario.

use std::collections::BTreeMap;

use trimtab_core::declared::nearest;

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct ScenarioError(pub(crate) String);

pub(crate) type Checked<T = ()> = Result<T, ScenarioError>;

pub(crate) fn require(holds: bool, fault: impl FnOnce() -> String) -> Checked {
    if holds { Ok(()) } else { Err(ScenarioError(fault())) }
}

pub(crate) fn within(place: &str, value: f64, min: f64, max: f64) -> Checked {
    require((min..=max).contains(&value), || format!("{place} is {value}; it must be from {min} to {max}"))
}

/// Looks up a name that `place` mentions among the keys of the section `among`.
pub(crate) fn find<'a, T>(place: &str, name: &str, among: &str, known: &'a BTreeMap<String, T>) -> Checked<&'a T> {
    known.get(name).ok_or_else(|| {
        let near = nearest(name, known.keys().map(String::as_str));
        let hint = near.map(|near| format!("; did you mean {near:?}?")).unwrap_or_default();
        ScenarioError(format!("{place} names {name:?}, which is not under {among}{hint}"))
    })
}

/// The default of a key that counts or scales something.
pub(crate) fn one<T: From<u8>>() -> T {
    T::from(1)
}
