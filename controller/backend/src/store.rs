//! Files of state: JSON with a version, replaced atomically.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

#[derive(Debug, thiserror::Error)]
pub(crate) enum ReadError {
    #[error("cannot be read ({0})")]
    Unreadable(io::Error),
    #[error("is damaged ({0})")]
    Damaged(serde_json::Error),
    #[error("has format {0}, from a newer trimtab")]
    Newer(u64),
}

#[derive(Serialize)]
struct Versioned<T> {
    version: u64,
    #[serde(flatten)]
    contents: T,
}

/// Nothing if there is no such file.
pub(crate) fn read<T: DeserializeOwned>(path: &Path, version: u64) -> Result<Option<T>, ReadError> {
    match fs::read(path) {
        Ok(bytes) => parse(&bytes, version).map(Some),
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
        Err(cause) => Err(ReadError::Unreadable(cause)),
    }
}

pub(crate) fn parse<T: DeserializeOwned>(bytes: &[u8], known: u64) -> Result<T, ReadError> {
    #[derive(Deserialize)]
    struct Header {
        version: u64,
    }

    match serde_json::from_slice(bytes).map_err(ReadError::Damaged)? {
        Header { version } if version > known => Err(ReadError::Newer(version)),
        _ => serde_json::from_slice(bytes).map_err(ReadError::Damaged),
    }
}

/// Blocks until it is on the disk. A crash at any point leaves the old file or the new one.
pub(crate) fn replace(path: &Path, version: u64, contents: &impl Serialize) -> io::Result<()> {
    write(path, &serde_json::to_vec_pretty(&Versioned { version, contents })?)
}

/// As [`replace`], for a large file that people do not read.
pub(crate) fn replace_compact(path: &Path, version: u64, contents: &impl Serialize) -> io::Result<()> {
    write(path, &serde_json::to_vec(&Versioned { version, contents })?)
}

fn write(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let draft = path.with_extension("draft");
    let mut file = File::create(&draft)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    fs::rename(&draft, path)?;
    File::open(path.parent().unwrap_or(Path::new(".")))?.sync_all()
}
