//! The original limits, on disk. The engine keeps a changed limit for good, so this is their only copy.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{fs, io};

use serde::{Deserialize, Serialize};
use trimtab_graph::Name;
use trimtab_law::Cores;

use crate::limit::Limit;
use crate::project::Project;
use crate::store::{self, Unfit};

const VERSION: u64 = 1;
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
pub(crate) struct Entry {
    pub name: Name,
    /// The id of the engine. That another one does not know the container proves nothing.
    pub engine: String,
    pub original: Limit,
    /// No quota above this was written.
    pub most_cpus: Cores,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Stored {
    pub containers: BTreeMap<String, Entry>,
}

/// One project's journal.
pub struct Journal {
    path: PathBuf,
    /// What the file holds, by container id.
    entries: Mutex<BTreeMap<String, Entry>>,
    writing: Mutex<()>,
}

impl Journal {
    pub fn open(folder: &Path, project: &Project) -> Result<Self, JournalError> {
        let path = Self::path(folder, project);
        let entries = match store::read::<Stored>(&path, VERSION) {
            Ok(stored) => stored.map(|stored| stored.containers).unwrap_or_default(),
            Err(Unfit::Unreadable(cause)) => return Err(JournalError::Unreadable { path, cause }),
            Err(Unfit::Damaged(cause)) => return Err(JournalError::Damaged { path, cause }),
            Err(Unfit::Newer(version)) => return Err(JournalError::Newer { path, version }),
        };
        Ok(Self { path, entries: Mutex::new(entries), writing: Mutex::new(()) })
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

    /// The names of the containers whose limits may not be their own.
    pub fn names(&self) -> Vec<Name> {
        self.entries().values().map(|entry| entry.name.clone()).collect()
    }

    pub(crate) fn ids(&self) -> Vec<Name> {
        self.entries().keys().map(|id| id.as_str().into()).collect()
    }

    pub(crate) fn entries(&self) -> MutexGuard<'_, BTreeMap<String, Entry>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Sets or removes an entry, and blocks until that is on the disk.
    pub(crate) fn set(&self, id: &str, entry: Option<Entry>) -> Result<(), JournalError> {
        let _turn = self.writing.lock().unwrap_or_else(PoisonError::into_inner);
        let mut stored = Stored { containers: self.entries().clone() };
        match entry {
            Some(entry) => stored.containers.insert(id.into(), entry),
            None => stored.containers.remove(id),
        };
        store::replace(&self.path, VERSION, &stored)
            .map_err(|cause| JournalError::Unwritable { path: self.path.clone(), cause })?;
        *self.entries() = stored.containers;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use tempfile::tempdir;

    use super::*;

    /// Every later release has to read this.
    const VERSION_1: &str = r#"{"version": 1, "containers": {"c0ffee": {"name": "web", "engine": "E1", "most_cpus": 0.75,
        "original": {"nano_cpus": 500000000, "cpu_quota": 0, "cpu_period": 0}}}}"#;

    fn entry() -> Entry {
        Entry {
            name: "web".into(),
            engine: "E1".into(),
            original: Limit::new(500_000_000, 0, 0),
            most_cpus: Cores(0.75),
        }
    }

    fn shop() -> Project {
        "my.shop".parse().unwrap()
    }

    #[test]
    fn version_1_is_written_and_read() {
        let folder = tempdir().unwrap();
        let journal = Journal::open(folder.path(), &shop()).unwrap();
        journal.set("c0ffee", Some(entry())).unwrap();
        journal.set("gone", Some(entry())).unwrap();
        journal.set("gone", None).unwrap();

        let json = |text: &str| serde_json::from_str::<serde_json::Value>(text).unwrap();
        assert_eq!(json(&fs::read_to_string(folder.path().join("journal-my.shop.json")).unwrap()), json(VERSION_1));
        assert_eq!(Journal::open(folder.path(), &shop()).unwrap().entries()["c0ffee"], entry());
        assert_eq!(Journal::projects(folder.path()).unwrap(), [shop()]);
    }

    #[test]
    fn a_journal_that_cannot_be_trusted_is_refused() {
        for cut in 0..VERSION_1.len() {
            let outcome = store::parse::<Stored>(&VERSION_1.as_bytes()[..cut], VERSION);
            assert!(matches!(outcome, Err(Unfit::Damaged(_))), "cut at {cut}");
        }
        let newer = store::parse::<Stored>(br#"{"version": 2, "containers": []}"#, VERSION);
        assert!(matches!(newer, Err(Unfit::Newer(2))));
    }

    #[test]
    fn a_failed_write_changes_nothing() {
        let folder = tempdir().unwrap();
        let journal = Journal::open(folder.path(), &shop()).unwrap();
        journal.set("c0ffee", Some(entry())).unwrap();
        fs::create_dir(journal.path.with_extension("draft")).unwrap();

        assert!(matches!(journal.set("other", Some(entry())), Err(JournalError::Unwritable { .. })));
        assert_eq!(journal.names().len(), 1);
        assert_eq!(Journal::open(folder.path(), &shop()).unwrap().names().len(), 1);
    }
}
