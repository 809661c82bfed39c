//! Writes the files of a plan.

use std::io;
use std::path::{Path, PathBuf};

#[derive(Debug, thiserror::Error)]
pub enum OutputError {
    #[error("{0:?} cannot be written out: a name has only letters, digits, `-`, `_` and `.`")]
    UnsafeName(String),
    #[error("cannot make {}: {}", .0.display(), .1)]
    CreateFolder(PathBuf, io::Error),
    #[error("cannot write {}: {}", .0.display(), .1)]
    Write(PathBuf, io::Error),
    #[error(transparent)]
    Yaml(#[from] serde_yaml::Error),
}

/// For a name that goes into a file's name, a constraint or nginx's configuration.
pub fn safe_name(name: &str) -> Result<&str, OutputError> {
    let is_safe = name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    is_safe.then_some(name).ok_or_else(|| OutputError::UnsafeName(name.into()))
}

/// A proxy that reloads meanwhile reads the old file or the new one. A link or a device is written through.
pub fn write(path: &Path, text: &str) -> Result<(), OutputError> {
    let is_special = path.symlink_metadata().is_ok_and(|file| !file.is_file());
    let written = if is_special { std::fs::write(path, text) } else { trimtab_report::file::replace(path, text) };
    written.map_err(|cause| OutputError::Write(path.into(), cause))
}
