//! This crate's parsers, for `tests/fuzz/`.

use std::collections::HashMap;

use trimtab_core::{Cores, Learnt};

use crate::interface::StoredCap;
use crate::labels::Labels;
use crate::project::Project;
use crate::{cgroup, journal, store};

/// A container's labels, and what the kernel says of it.
pub fn container(text: &str) {
    let pairs = text.lines().filter_map(|line| line.split_once('='));
    let labels: HashMap<_, _> = pairs.map(|(key, value)| (key.to_owned(), value.to_owned())).collect();
    if let Ok(Labels { min_cpus, max_cpus, .. }) = Labels::parse(&labels) {
        assert!([min_cpus, max_cpus].iter().flatten().all(|cores| cores.0.is_finite() && cores.0 > 0.0));
    }
    assert!(text.parse::<Project>().is_err() || !text.contains('/'));
    _ = (cgroup::parse(text, None), cgroup::parse(text, text.lines().last()), cgroup::parse_pressure(text));
}

/// Reads the state files, and returns the originals that a takeover would arrive at.
pub fn state<C: StoredCap>(bytes: &[u8]) -> Vec<C> {
    _ = store::parse::<Learnt>(bytes, 1);
    let entries = store::parse::<journal::Stored<C>>(bytes, journal::VERSION).into_iter().flat_map(|it| it.containers);
    let take_over =
        |it: journal::Entry<C>| it.original.with_cores(Cores(0.1)).original_after_crash(it.original, it.max_written);
    entries.map(|(_, entry)| take_over(entry)).collect()
}
