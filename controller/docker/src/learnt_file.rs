//! What the controller has learnt, on disk. Losing it costs some minutes of wider head room, so no fault here is fatal.

use std::path::{Path, PathBuf};

use tracing::{info, warn};
use trimtab_law::Learnt;

use crate::project::Project;
use crate::store::{self, Unfit};

const VERSION: u64 = 1;

/// Only the holder of the project's [`Claim`](crate::Claim) may open it.
pub struct LearntFile {
    /// Nothing if the file is not ours to replace.
    path: Option<PathBuf>,
    stored: Learnt,
    has_complained: bool,
}

impl LearntFile {
    pub fn open(folder: &Path, project: &Project) -> Self {
        let path = folder.join(format!("learnt-{project}.json"));
        let (stored, is_ours) = match store::read(&path, VERSION) {
            Ok(None) => (None, true),
            Ok(stored) => {
                info!("going on from what was learnt in {}", path.display());
                (stored, true)
            }
            Err(unfit @ Unfit::Damaged(_)) => {
                let aside = path.with_extension("damaged");
                warn!("{} {unfit}; it is set aside as {}, and learning starts afresh", path.display(), aside.display());
                (None, std::fs::rename(&path, aside).is_ok())
            }
            Err(unfit) => {
                warn!("{} {unfit}; it is left as it is, and what is learnt now will not be kept", path.display());
                (None, false)
            }
        };
        Self { path: is_ours.then_some(path), stored: stored.unwrap_or_default(), has_complained: false }
    }

    pub fn recall(&self) -> Learnt {
        self.stored.clone()
    }

    /// Blocks until it is on the disk.
    pub fn keep(&mut self, learnt: Learnt) {
        let Some(path) = self.path.as_ref().filter(|_| learnt != self.stored) else { return };
        match store::replace(path, VERSION, &learnt) {
            Ok(()) => (self.stored, self.has_complained) = (learnt, false),
            Err(_) if std::mem::replace(&mut self.has_complained, true) => {}
            Err(cause) => warn!("cannot keep what was learnt in {}: {cause}", path.display()),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use serde_json::Value;

    use super::*;

    /// Every later release has to read this.
    const VERSION_1: &str = r#"{"version": 1,
        "objectives": [{"service": "web", "objective": "p95:250ms", "share": 0.25, "reserve": 0.125}],
        "services": {"web": {"correction": -0.125, "claim_seconds": 0.004}}}"#;

    /// The files that are left when version 1 is kept in a folder that had `before`.
    fn keep_over(before: &str) -> Vec<(String, String)> {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("learnt-shop.json"), before).unwrap();
        let mut file = LearntFile::open(folder.path(), &"shop".parse().unwrap());
        assert_eq!(file.recall(), Learnt::default());
        file.keep(store::parse(VERSION_1.as_bytes(), VERSION).unwrap());
        let read =
            |file: fs::DirEntry| (file.file_name().into_string().unwrap(), fs::read_to_string(file.path()).unwrap());
        let mut files: Vec<_> = fs::read_dir(&folder).unwrap().flatten().map(read).collect();
        files.sort();
        files
    }

    #[test]
    fn version_1_is_read_and_written() {
        let files = keep_over(r#"{"version": 1, "objectives": [], "services": {}}"#);
        assert_eq!(files[0].1.parse::<Value>().unwrap(), VERSION_1.parse::<Value>().unwrap());
    }

    #[test]
    fn a_file_that_cannot_be_used_is_not_lost() {
        let newer = r#"{"version": 2}"#;
        assert_eq!(keep_over(newer), [("learnt-shop.json".into(), newer.into())]);
        let files = keep_over("{");
        assert_eq!((&files[0], files.len()), (&("learnt-shop.damaged".into(), "{".into()), 2));
    }
}
