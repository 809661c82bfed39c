//! What the controller has learnt, on disk. Without it, containers only get more CPU until they are known again.

use std::path::Path;

use trimtab_core::Learnt;

use crate::optional_file::OptionalFile;
use crate::project::Project;
use crate::store;

const VERSION: u64 = 1;

/// Only the holder of the project's lock may open it.
pub struct LearntFile(OptionalFile<Learnt>);

impl LearntFile {
    pub fn open(folder: &Path, project: &Project) -> Self {
        Self(OptionalFile::open(folder.join(format!("learnt-{project}.json")), VERSION, "what was learnt"))
    }

    pub fn recall(&self) -> Learnt {
        self.0.recall()
    }

    /// Blocks until it is on the disk.
    pub fn keep(&mut self, learnt: Learnt) {
        self.0.keep(learnt, |path, learnt| store::replace(path, VERSION, learnt));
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
