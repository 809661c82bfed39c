//! This crate's parsers, for `fuzz/`.

use std::collections::HashMap;

use trimtab_law::{Cores, Learnt};

use crate::custody::Custody;
use crate::inspection::{count_cpus, service_in};
use crate::journal::Stored;
use crate::labels::Labels;
use crate::project::{Project, id_in_mounts};
use crate::sensor::cgroup;
use crate::store;

/// What the engine and the kernel say of a container.
pub fn container(text: &str) {
    let pairs = text.lines().filter_map(|line| line.split_once('='));
    let labels: HashMap<_, _> = pairs.map(|(key, value)| (key.to_owned(), value.to_owned())).collect();
    if let Ok(Labels { min_cpus, max_cpus, .. }) = Labels::parse(&labels) {
        assert!([min_cpus, max_cpus].iter().flatten().all(|cores| cores.0.is_finite() && cores.0 > 0.0));
    }
    assert!(text.parse::<Project>().is_err() || !text.contains('/'));
    assert_ne!(count_cpus(text), Some(0));
    assert_ne!(service_in(&text.lines().map(String::from).collect::<Vec<_>>()), Some(""));
    _ = id_in_mounts(text);
    _ = (cgroup::parse(text, None), cgroup::parse(text, text.lines().last()));
}

pub fn state(bytes: &[u8]) {
    _ = store::parse::<Learnt>(bytes, 1);
    for entry in store::parse::<Stored>(bytes, 1).iter().flat_map(|stored| stored.containers.values()) {
        let custody = Custody::take(entry.original.with(Cores(0.1)), Some(entry));
        _ = (custody.limit_for(Cores(0.5), Cores(2.0)).request(), custody.original.period());
    }
}
