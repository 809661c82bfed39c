//! Logs, which go to standard error.

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, SyncSender};
use std::time::{Duration, Instant};

use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::prelude::*;

use crate::failure::Failure;
use crate::output::Format;

const QUEUED_LINES: usize = 4096;
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

/// Dropping it gives queued lines a moment to get out.
pub struct Logs(Arc<Counts>);

#[derive(Default)]
struct Counts {
    waiting: AtomicUsize,
    lost: AtomicUsize,
}

impl Logs {
    /// A log driver that stalls makes writes block. With `never_block`, it costs lines, and holds up no quota.
    pub fn start(level: tracing::Level, format: Format, never_block: bool) -> Self {
        let counts = Arc::new(Counts::default());
        let queue = never_block.then(|| Queue::start(counts.clone()).ok()).flatten();
        let writer = queue.map_or_else(|| BoxMakeWriter::new(io::stderr), |queue| BoxMakeWriter::new(Arc::new(queue)));
        let has_colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|set| set.is_empty());
        let lines = tracing_subscriber::fmt::layer().with_target(false).log_internal_errors(false).with_writer(writer);
        let lines = match format {
            Format::Text => lines.with_ansi(has_colour).boxed(),
            Format::Json => lines.json().flatten_event(true).with_current_span(false).with_span_list(false).boxed(),
        };
        // Libraries stay silent: their debug lines can hold a container's environment or a request's headers.
        let ours = Targets::new().with_target("trimtab", level);
        tracing_subscriber::registry().with(lines).with(ours).init();
        Self(counts)
    }
}

/// The last line of a command that failed. It goes past the queue, so that it is never lost.
pub fn report(failure: &Failure, format: Format) {
    let line = match format {
        Format::Text => format!("error: {failure}"),
        Format::Json => {
            let timestamp = humantime::format_rfc3339_micros(std::time::SystemTime::now()).to_string();
            serde_json::json!({"timestamp": timestamp, "level": "ERROR", "message": failure.to_string()}).to_string()
        }
    };
    writeln!(io::stderr(), "{line}").ok();
}

impl Drop for Logs {
    fn drop(&mut self) {
        let deadline = Instant::now() + FLUSH_TIMEOUT;
        while self.0.waiting.load(Ordering::SeqCst) > 0 && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(2));
        }
    }
}

struct Queue {
    lines: SyncSender<Vec<u8>>,
    counts: Arc<Counts>,
}

impl Queue {
    fn start(counts: Arc<Counts>) -> io::Result<Self> {
        let (lines, queued) = mpsc::sync_channel::<Vec<u8>>(QUEUED_LINES);
        let queue = Self { lines, counts: counts.clone() };
        std::thread::Builder::new().name("logs".into()).spawn(move || {
            for line in queued {
                io::stderr().write_all(&line).ok();
                if let lost @ 1.. = counts.lost.swap(0, Ordering::SeqCst) {
                    tracing::warn!("{lost} lines of this log were lost, because nothing was reading it");
                }
                counts.waiting.fetch_sub(1, Ordering::SeqCst);
            }
        })?;
        Ok(queue)
    }
}

impl Write for &Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.counts.waiting.fetch_add(1, Ordering::SeqCst);
        if self.lines.try_send(line.into()).is_err() {
            self.counts.waiting.fetch_sub(1, Ordering::SeqCst);
            self.counts.lost.fetch_add(1, Ordering::SeqCst);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
