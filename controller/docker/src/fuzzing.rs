//! This crate's parsers, for `tests/fuzz/`.

use trimtab_backend::{Runtime, StoredCap};
use trimtab_core::Cores;

use crate::events::signal_number;
use crate::inspection::{count_cpus, service_in};
use crate::limit::Limit;
use crate::own_container::id_in_mounts;

/// What the engine and the kernel say of a container.
pub fn container(text: &str) {
    trimtab_backend::fuzzing::container(text);
    assert_ne!(count_cpus(text), Some(0));
    let lines: Vec<_> = text.lines().map(String::from).collect();
    assert_ne!(service_in(&lines), Some(""));
    _ = (id_in_mounts(text), signal_number(text), Runtime::recognise(&lines, &lines, None));
}

pub fn state(bytes: &[u8]) {
    for original in trimtab_backend::fuzzing::state::<Limit>(bytes) {
        _ = (original.with_cores(Cores(0.5)).request(), original.period());
    }
}
