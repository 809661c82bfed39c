//! A file of state that trimtab can do without. No fault is fatal, and a file that cannot be used is not overwritten.

use std::io;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use tracing::{info, warn};

use crate::store::{self, ReadError};

pub(crate) struct OptionalFile<T> {
    /// Nothing if the file is not ours to replace.
    path: Option<PathBuf>,
    /// What the log calls its contents.
    subject: &'static str,
    stored: T,
    has_warned: bool,
}

impl<T: Clone + Default + PartialEq + DeserializeOwned> OptionalFile<T> {
    pub fn open(path: PathBuf, version: u64, subject: &'static str) -> Self {
        let (stored, is_ours) = match store::read(&path, version) {
            Ok(None) => (None, true),
            Ok(stored) => {
                info!("going on from {subject} in {}", path.display());
                (stored, true)
            }
            Err(error @ ReadError::Damaged(_)) if std::fs::rename(&path, path.with_extension("damaged")).is_ok() => {
                let aside = path.with_extension("damaged");
                warn!("{} {error}; it is set aside as {}, and learning starts afresh", path.display(), aside.display());
                (None, true)
            }
            Err(error) => {
                warn!("{} {error}; it is left as it is, and what is learnt now will not be kept", path.display());
                (None, false)
            }
        };
        Self { path: is_ours.then_some(path), subject, stored: stored.unwrap_or_default(), has_warned: false }
    }

    pub fn recall(&self) -> T {
        self.stored.clone()
    }

    /// Calls `write` if the contents have changed.
    pub fn keep(&mut self, contents: T, write: impl FnOnce(&Path, &T) -> io::Result<()>) {
        let Some(path) = self.path.as_ref().filter(|_| contents != self.stored) else { return };
        match write(path, &contents) {
            Ok(()) => (self.stored, self.has_warned) = (contents, false),
            Err(_) if std::mem::replace(&mut self.has_warned, true) => {}
            Err(cause) => warn!("cannot keep {} in {}: {cause}", self.subject, path.display()),
        }
    }
}
