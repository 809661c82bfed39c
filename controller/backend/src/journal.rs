//! The original limits and weights, on disk. The engine keeps a changed one for good, so this is their only copy.

use std::collections::BTreeMap;
use std::ops::Not;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{fs, io};

use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};
use trimtab_core::{Cores, Weight};
use trimtab_graph::Name;

use crate::project::Project;
use crate::store::{self, ReadError};

pub(crate) const VERSION: u64 = 2;
/// Written while no entry has a weight, so that a release that knows none can still restore.
const VERSION_WITHOUT_WEIGHTS: u64 = 1;
const PREFIX: &str = "journal-";
const SUFFIX: &str = ".json";

#[derive(Debug, thiserror::Error)]
pub enum JournalError {
    #[error("cannot read {path}: {cause}. Check --state-dir and its permissions")]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("cannot write the journal {path}: {cause}. Give --state-dir a writable folder with room in it")]
    Unwritable { path: PathBuf, cause: io::Error },
    #[error(
        "the journal {path} is damaged ({cause}), so the original limits are unknown. It has been left as it is. \
         Recreate the containers with `docker compose up -d --force-recreate`, then remove the file"
    )]
    Damaged { path: PathBuf, cause: serde_json::Error },
    #[error(
        "the journal {path} has format {version}, and this trimtab reads up to {VERSION}. It has been left as it is. \
         Run `trimtab restore` with the newer trimtab that wrote it"
    )]
    Newer { path: PathBuf, version: u64 },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Entry<C> {
    pub name: Name,
    /// The id of the engine. That another one does not know the container proves nothing.
    pub engine: Name,
    pub original: C,
    /// No quota above this was written. It is 0 if none was.
    #[serde(rename = "most_cpus")]
    pub max_written: Cores,
    /// Nothing if no weight was written.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub weight: Option<WeightEntry>,
    /// When the run began that was last given a cap of ours. A later run that has that cap started under it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub running_since: Option<String>,
    /// Every cap that may be left is marked, so one that is not is a person's.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub marked: bool,
    /// Only the kernel's files were written, and the engine still has the originals.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub in_cgroup: bool,
    /// See [`Workload::definition`](crate::Workload::definition).
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub definition: Option<Name>,
    /// It is higher in an entry that was begun later, so that the latest of several containers of one name is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub serial: Option<u64>,
    /// It left the journal while a write that got no answer could still land.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub unanswered: bool,
}

impl<C> Entry<C> {
    pub fn has_cap(&self) -> bool {
        self.max_written.0 > 0.0
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct WeightEntry {
    /// Nothing if the user set none.
    pub original: Option<Weight>,
    pub min_written: Weight,
    pub max_written: Weight,
    /// Each of them. Where this is missing, any weight in their range may have been.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub written: Vec<Weight>,
}

impl WeightEntry {
    pub fn new(original: Option<Weight>, first: Weight) -> Self {
        Self { original, min_written: first, max_written: first, written: vec![first] }
    }

    pub fn with(mut self, weight: Weight) -> Self {
        (self.min_written, self.max_written) = (self.min_written.min(weight), self.max_written.max(weight));
        if !self.covers(Some(weight)) {
            self.written.push(weight);
        }
        self
    }

    /// Whether trimtab could have written this.
    pub fn covers(&self, stored: Option<Weight>) -> bool {
        let is_listed = |weight| self.written.is_empty() || self.written.contains(&weight);
        stored.is_some_and(|weight| (self.min_written..=self.max_written).contains(&weight) && is_listed(weight))
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Stored<C> {
    pub containers: BTreeMap<String, Entry<C>>,
}

/// One project's journal.
pub(crate) struct Journal<C> {
    path: PathBuf,
    /// What the file holds, by container id.
    entries: Mutex<BTreeMap<String, Entry<C>>>,
    writing: Mutex<()>,
}

pub(crate) fn path(folder: &Path, project: &Project) -> PathBuf {
    folder.join(format!("{PREFIX}{project}{SUFFIX}"))
}

/// The projects that a sidecar has kept its state for in this folder.
pub fn projects(folder: &Path) -> Result<Vec<Project>, JournalError> {
    let files = fs::read_dir(folder).and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let files = files.map_err(|cause| JournalError::Unreadable { path: folder.into(), cause })?;
    let project = |file: &fs::DirEntry| file.path().file_stem()?.to_str()?.strip_prefix(PREFIX)?.parse().ok();
    let mut projects: Vec<Project> = files.iter().filter_map(project).collect();
    projects.sort();
    projects.dedup();
    Ok(projects)
}

/// The names of a project's containers whose limits may not be their own. This takes no lock.
pub fn changed_containers(folder: &Path, project: &Project) -> Result<Vec<Name>, JournalError> {
    Ok(read::<IgnoredAny>(path(folder, project))?.into_values().map(|entry| entry.name).collect())
}

/// Whether the engine may store a setting of trimtab's for one of the project's containers. This takes no lock.
pub fn has_engine_changes(folder: &Path, project: &Project) -> Result<bool, JournalError> {
    Ok(read::<IgnoredAny>(path(folder, project))?.values().any(|entry| !entry.in_cgroup))
}

fn read<C: DeserializeOwned>(path: PathBuf) -> Result<BTreeMap<String, Entry<C>>, JournalError> {
    match store::read::<Stored<C>>(&path, VERSION) {
        Ok(stored) => Ok(stored.map(|stored| stored.containers).unwrap_or_default()),
        Err(ReadError::Unreadable(cause)) => Err(JournalError::Unreadable { path, cause }),
        Err(ReadError::Damaged(cause)) => Err(JournalError::Damaged { path, cause }),
        Err(ReadError::Newer(version)) => Err(JournalError::Newer { path, version }),
    }
}

impl<C: Clone + Serialize + DeserializeOwned> Journal<C> {
    pub fn open(folder: &Path, project: &Project) -> Result<Self, JournalError> {
        let path = path(folder, project);
        Ok(Self { entries: Mutex::new(read(path.clone())?), path, writing: Mutex::new(()) })
    }

    /// The names of the containers whose limits may not be their own.
    pub fn names(&self) -> Vec<Name> {
        self.entries().values().map(|entry| entry.name.clone()).collect()
    }

    pub fn ids(&self) -> Vec<Name> {
        self.entries().keys().map(|id| id.as_str().into()).collect()
    }

    pub fn entries(&self) -> MutexGuard<'_, BTreeMap<String, Entry<C>>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Sets or removes an entry, and blocks until that is on the disk.
    pub fn set(&self, id: &str, entry: Option<Entry<C>>) -> Result<(), JournalError> {
        let _writing = self.writing.lock().unwrap_or_else(PoisonError::into_inner);
        let mut stored = Stored { containers: self.entries().clone() };
        match entry {
            Some(entry) => stored.containers.insert(id.into(), entry),
            None => stored.containers.remove(id),
        };
        let has_weights = stored.containers.values().any(|entry| entry.weight.is_some());
        store::replace(&self.path, if has_weights { VERSION } else { VERSION_WITHOUT_WEIGHTS }, &stored)
            .map_err(|cause| JournalError::Unwritable { path: self.path.clone(), cause })?;
        *self.entries() = stored.containers;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};
    use tempfile::tempdir;

    use super::*;

    /// Every later release has to read this.
    const VERSION_1: &str = r#"{"version": 1, "containers": {"c0ffee": {"name": "web", "engine": "E1", "most_cpus": 0.75,
        "original": {"nano_cpus": 500000000, "cpu_quota": 0, "cpu_period": 0}}}}"#;

    fn entry() -> Entry<Value> {
        Entry {
            name: "web".into(),
            engine: "E1".into(),
            original: json!({"nano_cpus": 500_000_000, "cpu_quota": 0, "cpu_period": 0}),
            max_written: Cores(0.75),
            weight: None,
            running_since: None,
            marked: false,
            in_cgroup: false,
            definition: None,
            serial: None,
            unanswered: false,
        }
    }

    fn shop() -> Project {
        "my.shop".parse().unwrap()
    }

    #[test]
    fn version_1_is_written_and_read() {
        let folder = tempdir().unwrap();
        let journal = Journal::<Value>::open(folder.path(), &shop()).unwrap();
        journal.set("c0ffee", Some(entry())).unwrap();
        journal.set("gone", Some(entry())).unwrap();
        journal.set("gone", None).unwrap();

        let json = |text: &str| serde_json::from_str::<Value>(text).unwrap();
        assert_eq!(json(&fs::read_to_string(folder.path().join("journal-my.shop.json")).unwrap()), json(VERSION_1));
        assert_eq!(Journal::<Value>::open(folder.path(), &shop()).unwrap().entries()["c0ffee"], entry());
        assert_eq!(projects(folder.path()).unwrap(), [shop()]);
        assert_eq!(changed_containers(folder.path(), &shop()).unwrap(), [Name::from("web")]);
    }

    #[test]
    fn version_2_is_written_only_while_a_weight_is_held() {
        let folder = tempdir().unwrap();
        let journal = Journal::open(folder.path(), &shop()).unwrap();
        let weight = WeightEntry { written: Vec::new(), ..WeightEntry::new(None, Weight(2)).with(Weight(4096)) };
        let weighted = Entry { weight: Some(weight), ..entry() };
        let file = || fs::read_to_string(&journal.path).unwrap().parse::<Value>().unwrap();
        journal.set("c0ffee", Some(weighted.clone())).unwrap();

        let mut expected: Value = VERSION_1.parse().unwrap();
        expected["version"] = json!(2);
        expected["containers"]["c0ffee"]["weight"] = json!({"original": null, "min_written": 2, "max_written": 4096});
        assert_eq!(file(), expected);
        assert_eq!(Journal::<Value>::open(folder.path(), &shop()).unwrap().entries()["c0ffee"], weighted);
        journal.set("c0ffee", Some(entry())).unwrap();
        assert_eq!(file(), VERSION_1.parse::<Value>().unwrap());
    }

    #[test]
    fn a_journal_that_cannot_be_trusted_is_refused() {
        for cut in 0..VERSION_1.len() {
            let outcome = store::parse::<Stored<Value>>(&VERSION_1.as_bytes()[..cut], VERSION);
            assert!(matches!(outcome, Err(ReadError::Damaged(_))), "cut at {cut}");
        }
        let newer = store::parse::<Stored<Value>>(br#"{"version": 3, "containers": []}"#, VERSION);
        assert!(matches!(newer, Err(ReadError::Newer(3))));
    }

    #[test]
    fn a_failed_write_changes_nothing() {
        let folder = tempdir().unwrap();
        let journal = Journal::<Value>::open(folder.path(), &shop()).unwrap();
        journal.set("c0ffee", Some(entry())).unwrap();
        fs::create_dir(journal.path.with_extension("draft")).unwrap();

        assert!(matches!(journal.set("other", Some(entry())), Err(JournalError::Unwritable { .. })));
        assert_eq!(journal.names().len(), 1);
        assert_eq!(Journal::<Value>::open(folder.path(), &shop()).unwrap().names().len(), 1);
    }
}
