//! Finds the trace exports that `analyze` is given, and reads them.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use trimtab_collector::Settings;
use trimtab_collector::files::{Analysis, Ending};
use trimtab_graph::{Graph, Warning};

use crate::config::fault_in;
use crate::failure::{Failure, Outcome};

/// Less than this is read before a progress bar could be.
const MIN_PROGRESS_BYTES: u64 = 16 << 20;
/// A warning names this many files, and counts the rest.
const NAMED_FILES: usize = 3;

enum Input {
    Stdin,
    /// With its size, which a pipe does not have.
    File(PathBuf, Option<u64>),
}

/// Every path must yield spans. A folder may hold other files too, which are skipped with a warning.
pub fn read(paths: &[PathBuf], settings: Settings) -> Outcome<Graph> {
    let found = paths.iter().map(|path| find(path)).collect::<Outcome<Vec<_>>>()?;
    let progress = progress_bar(found.iter().flatten().map(Input::size).sum());
    let mut analysis = Analysis::new(settings);
    let (mut cut, mut skipped) = (Vec::new(), Vec::new());
    for (path, inputs) in paths.iter().zip(&found) {
        let (before_path, skipped_before) = (analysis.spans_read(), skipped.len());
        for input in inputs {
            let (name, before) = (input.name(), analysis.spans_read());
            match input.read_into(&mut analysis, &progress) {
                Ok(Ending::Whole) => {}
                Ok(Ending::CutShort(place)) => cut.push(format!("{} at {place}", name.display())),
                Err(error) if path.is_dir() && analysis.spans_read() == before => {
                    skipped.push(format!("{} ({})", name.display(), brief(&error.to_string())));
                }
                Err(error) => return Err(fault_in(name, error)),
            }
        }
        if analysis.spans_read() == before_path {
            let tried = some_of(&skipped[skipped_before..]);
            let tried = if inputs.is_empty() { tried } else { format!(": {tried}") };
            return Err(fault_in(path, format!("no file in this folder has spans{tried}")));
        }
    }

    let mut graph = analysis.finish().map_err(|error| {
        let folder = std::env::temp_dir();
        Failure::failed(format!(
            "cannot sort spans in a temporary file in {}: {error}. Set TMPDIR, or raise --max-pending",
            folder.display()
        ))
    })?;
    graph.warnings.extend(warning("cut-short", "cut short, so the unfinished last record was skipped", &cut));
    graph.warnings.extend(warning("skipped-files", "skipped", &skipped));
    Ok(graph)
}

impl Input {
    fn name(&self) -> &Path {
        match self {
            Self::Stdin => Path::new("standard input"),
            Self::File(path, _) => path,
        }
    }

    fn size(&self) -> Option<u64> {
        match self {
            Self::Stdin => None,
            Self::File(_, size) => *size,
        }
    }

    fn read_into(
        &self,
        analysis: &mut Analysis,
        progress: &ProgressBar,
    ) -> Result<Ending, trimtab_collector::files::Error> {
        match self {
            Self::Stdin => analysis.read(progress.wrap_read(io::stdin().lock())),
            Self::File(path, _) => analysis.read(progress.wrap_read(File::open(path)?)),
        }
    }
}

/// A folder gives its regular files at any depth, in the order of their names, without the hidden ones.
fn find(path: &Path) -> Outcome<Vec<Input>> {
    let unreadable = |path: &Path, error: io::Error| fault_in(path, format!("cannot be read: {error}"));
    if path == Path::new("-") {
        return Ok(vec![Input::Stdin]);
    }
    let about = fs::metadata(path).map_err(|error| unreadable(path, error))?;
    if !about.is_dir() {
        return Ok(vec![Input::File(path.into(), about.is_file().then_some(about.len()))]);
    }
    let (mut files, mut folders, mut seen) = (BTreeSet::new(), vec![path.to_owned()], BTreeSet::new());
    while let Some(folder) = folders.pop() {
        // Links can lead in a circle.
        if !seen.insert(folder.canonicalize().map_err(|error| unreadable(&folder, error))?) {
            continue;
        }
        let entries = fs::read_dir(&folder).and_then(Iterator::collect::<io::Result<Vec<_>>>);
        for entry in entries.map_err(|error| unreadable(&folder, error))? {
            match fs::metadata(entry.path()) {
                _ if entry.file_name().as_encoded_bytes().starts_with(b".") => {}
                Ok(about) if about.is_dir() => folders.push(entry.path()),
                Ok(about) if !about.is_file() => {}
                about => drop(files.insert((entry.path(), about.map_or(0, |about| about.len())))),
            }
        }
    }
    Ok(files.into_iter().map(|(path, size)| Input::File(path, Some(size))).collect())
}

/// It draws only on a terminal.
fn progress_bar(total: Option<u64>) -> ProgressBar {
    let (bar, template) = match total {
        Some(..MIN_PROGRESS_BYTES) => return ProgressBar::hidden(),
        Some(total) => (ProgressBar::new(total), "reading {bar:30} {bytes} of {total_bytes}"),
        None => (ProgressBar::no_length(), "reading {bytes}"),
    };
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    bar.with_style(style).with_finish(ProgressFinish::AndClear)
}

/// A cause without its cure.
fn brief(message: &str) -> &str {
    message.split("; ").next().unwrap_or(message)
}

fn some_of(files: &[String]) -> String {
    match files.split_at_checked(NAMED_FILES) {
        Some((named, rest @ [_, ..])) => format!("{} and {} more", named.join(", "), rest.len()),
        _ => files.join(", "),
    }
}

fn warning(code: &'static str, what: &str, files: &[String]) -> Option<Warning> {
    let subject = match files.len() {
        0 => return None,
        1 => "1 file was".into(),
        count => format!("{count} files were"),
    };
    Some(Warning { code, count: files.len() as u64, message: format!("{subject} {what}: {}", some_of(files)) })
}
