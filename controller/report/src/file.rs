//! Saves a report without leaving half a file behind.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

/// A reader, or a write that stops half way, finds the old file or the new one.
pub fn replace(path: &Path, text: &str) -> io::Result<()> {
    let draft = path.with_added_extension("draft");
    let replace = || {
        let mut file = File::create(&draft)?;
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        fs::rename(&draft, path)
    };
    replace().inspect_err(|_| _ = fs::remove_file(&draft))
}
