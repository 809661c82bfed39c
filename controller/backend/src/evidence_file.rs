//! The evidence for recommendations, on disk.

use std::fs::{self, File};
use std::path::Path;

use trimtab_core::recommend::Evidence;

use crate::optional_file::OptionalFile;
use crate::project::Project;
use crate::store;

const VERSION: u64 = 1;

/// It needs no lock on the project, so that an observer can keep it. Of two sidecars, the last to write wins.
pub struct EvidenceFile(OptionalFile<Evidence>);

impl EvidenceFile {
    pub fn open(folder: &Path, project: &Project) -> Self {
        let path = folder.join(format!("evidence-{project}.json"));
        Self(OptionalFile::open(path, VERSION, "the evidence for `recommend`"))
    }

    pub fn recall(&self) -> Evidence {
        self.0.recall()
    }

    /// Blocks until it is on the disk.
    pub fn keep(&mut self, evidence: Evidence) {
        if evidence.is_empty() {
            return;
        }
        self.0.keep(evidence, |path, evidence| {
            path.parent().map(fs::create_dir_all).transpose()?;
            // Two writers would share one draft.
            let lock = File::create(path.with_extension("lock"))?;
            lock.try_lock()?;
            store::replace_compact(path, VERSION, evidence)
        });
    }
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    /// Every later release has to read this.
    const VERSION_1: &str = r#"{"version": 1, "watched": {"secs": 30, "nanos": 0},
        "records": [{"service": "web", "objective": "p95:250ms", "requests": 1, "windows": 1, "missed": 0,
            "peak_rate": 0.5, "excess": -0.25}],
        "services": {"web": {"windows": 1, "visits": 1, "busy_ticks": 1, "peak": 0.125,
            "bursts": [0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5], "start_up": null}},
        "windows": [{"usage": [{"service": "web", "ticks": [[100, 250]], "seconds": 30.0, "was_throttled": false}],
            "traffic": [{"service": "web", "objective": "p95:250ms", "path": {"web": 1.0}, "stride": 1, "seen": 1,
                "weight": 1.0, "samples": [{"started": 0.5, "response": 0.25, "weight": 1.0}]}]}]}"#;

    fn open(folder: &Path) -> EvidenceFile {
        EvidenceFile::open(folder, &"shop".parse().unwrap())
    }

    fn evidence() -> Evidence {
        store::parse(VERSION_1.as_bytes(), VERSION).unwrap()
    }

    #[test]
    fn version_1_is_written_to_a_folder_that_was_missing_and_read_again() {
        let root = tempfile::tempdir().unwrap();
        let folder = root.path().join("state");
        open(&folder).keep(evidence());
        let written = fs::read_to_string(folder.join("evidence-shop.json")).unwrap();
        assert_eq!(written.parse::<Value>().unwrap(), VERSION_1.parse::<Value>().unwrap());
        assert!(open(&folder).recall() == evidence());
    }

    #[test]
    fn a_file_that_cannot_be_used_is_not_lost() {
        for (before, kept_as) in [(r#"{"version": 2}"#, "evidence-shop.json"), ("{", "evidence-shop.damaged")] {
            let folder = tempfile::tempdir().unwrap();
            fs::write(folder.path().join("evidence-shop.json"), before).unwrap();
            let mut file = open(folder.path());
            assert!(file.recall().is_empty());
            file.keep(evidence());
            assert_eq!(fs::read_to_string(folder.path().join(kept_as)).unwrap(), before);
        }
    }

    #[test]
    fn a_write_that_fails_is_tried_again() {
        let folder = tempfile::tempdir().unwrap();
        let (mut file, obstacle) = (open(folder.path()), folder.path().join("evidence-shop.draft"));
        fs::create_dir(&obstacle).unwrap();
        file.keep(evidence());
        assert!(open(folder.path()).recall().is_empty());
        fs::remove_dir(obstacle).unwrap();
        file.keep(evidence());
        assert!(open(folder.path()).recall() == evidence());
    }
}
