//! What a copy of a container may have inherited from trimtab.
//!
//! An updater such as Watchtower inspects a container, stops and removes it, and creates another from what it saw. That
//! has trimtab's cap and weight, though the journal's entry went with the stop. So the last entry of each name is kept.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use tracing::warn;
use trimtab_core::Cores;

use crate::interface::{StoredCap, Workload};
use crate::journal::{Entry, Stored, WeightEntry};
use crate::project::Project;
use crate::store;

const VERSION: u64 = 1;

pub(crate) struct Predecessors<C> {
    path: PathBuf,
    /// By container id.
    entries: Mutex<BTreeMap<String, Entry<C>>>,
}

impl<C: StoredCap> Predecessors<C> {
    /// No running container depends on the file, so one that cannot be read costs only a warning.
    pub fn open(folder: &Path, project: &Project) -> Self {
        let path = folder.join(format!("predecessors-{project}.json"));
        let stored = store::read::<Stored<C>>(&path, VERSION).inspect_err(|why| warn!("{} {why}", path.display()));
        Self { entries: Mutex::new(stored.ok().flatten().map(|it| it.containers).unwrap_or_default()), path }
    }

    /// The [`Entry::serial`] for an entry that is about to enter the `journal`.
    pub fn next_serial(&self, journal: &BTreeMap<String, Entry<C>>) -> u64 {
        let latest = journal.values().chain(self.entries().values()).filter_map(|entry| entry.serial).max();
        latest.unwrap_or(0).saturating_add(1)
    }

    /// Takes an entry that is about to leave the journal, and blocks until it is on the disk.
    pub fn add(&self, id: &str, mut entry: Entry<C>) {
        let mut entries = self.entries();
        let is_outdated = entries.values().any(|other| other.name == entry.name && other.serial > entry.serial);
        if entry.definition.is_none() || entry.in_cgroup || is_outdated {
            return;
        }
        // The updater may have looked before this entry was begun.
        if let Some(earlier) = entries.values().find(|earlier| earlier.name == entry.name) {
            entry = with_writes_of(entry, earlier);
        }
        entries.retain(|_, earlier| earlier.name != entry.name);
        entries.insert(id.into(), entry);
        if let Err(cause) = store::replace(&self.path, VERSION, &Stored { containers: entries.clone() }) {
            warn!("cannot write {}: {cause}", self.path.display());
        }
    }

    /// The entry that would undo what `workload` has inherited, if that is anything. Its predecessor may still be in
    /// the `journal`, as when no sidecar saw it go.
    pub fn inheritance(&self, workload: &Workload<C>, journal: &BTreeMap<String, Entry<C>>) -> Option<Entry<C>> {
        let entries = self.entries();
        let mut known: Vec<_> = journal.iter().chain(entries.iter()).filter(|(_, entry)| !entry.in_cgroup).collect();
        let is_alike = |entry: &Entry<C>| entry.definition.is_some() && entry.definition == workload.definition;
        if known.iter().any(|(_, entry)| entry.name == workload.name) {
            known.retain(|(_, entry)| entry.name == workload.name);
        } else {
            // Some updaters rename the old container first. One from no Compose file has an empty definition.
            known.retain(|(_, entry)| is_alike(entry) && entry.definition.as_deref() != Some(""));
        }
        known.sort_by_key(|(_, entry)| entry.serial);
        let (id, latest) = known.pop()?;
        let entry = known.into_iter().rfold(latest.clone(), |entry, (_, earlier)| with_writes_of(entry, earlier));

        // A weight has no mark. It is a person's if they have changed the service, or set it on this very container.
        let could_be_ours = is_alike(&entry) && (**id != *workload.id || entry.unanswered);
        let weight = entry.weight.clone().filter(|it| could_be_ours && it.covers(workload.weight));
        let max_written = Cores(if workload.cap.is_marked() { f64::MAX } else { 0.0 });
        Some(Entry { max_written, weight, marked: true, ..entry }).filter(|it| it.has_cap() || it.weight.is_some())
    }

    fn entries(&self) -> MutexGuard<'_, BTreeMap<String, Entry<C>>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// `entry`, which also covers the weights that `earlier` does.
fn with_writes_of<C>(mut entry: Entry<C>, earlier: &Entry<C>) -> Entry<C> {
    if let Some(earlier) = earlier.weight.as_ref().filter(|_| earlier.definition == entry.definition) {
        let own = entry.weight.take().unwrap_or_else(|| earlier.clone());
        entry.weight = Some(earlier.written.iter().copied().fold(own, WeightEntry::with));
    }
    entry
}
