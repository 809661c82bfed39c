//! Values that several flags treat alike.

/// A limit that a flag sets overrules its share of the cap.
pub fn share(flag: &str, given: Option<usize>, share: usize) -> usize {
    if given.is_some_and(|given| given > share) {
        tracing::warn!("{flag} is above its share of --max-memory, which is {share}; a flood can now pass that cap");
    }
    given.unwrap_or(share)
}

/// A list in a variable may have spaces after its commas, and a comma at its end.
pub fn listed(values: &[String]) -> Vec<String> {
    values.iter().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty()).collect()
}
