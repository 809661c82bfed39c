//! Running a command to its end.

use std::fs::File;
use std::io::{Read, Seek};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use super::TIMEOUT;

#[derive(Debug)]
pub struct Finished {
    command: String,
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub trait Run {
    fn run_within(&mut self, limit: Duration) -> Finished;

    /// Fails the test, rather than hanging it, if the command does not end.
    fn run(&mut self) -> Finished {
        self.run_within(TIMEOUT)
    }
}

impl Run for Command {
    fn run_within(&mut self, limit: Duration) -> Finished {
        let command = format!("{self:?}");
        // Files, since a pipe that nobody reads fills up.
        let (stdout, stderr) = (tempfile::tempfile().unwrap(), tempfile::tempfile().unwrap());
        self.stdin(Stdio::null()).stdout(stdout.try_clone().unwrap()).stderr(stderr.try_clone().unwrap());
        let mut child = self.spawn().unwrap_or_else(|error| panic!("cannot start {command}: {error}"));
        let deadline = Instant::now() + limit;
        while child.try_wait().unwrap().is_none() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(20));
        }
        let overdue = child.try_wait().unwrap().is_none();
        child.kill().unwrap();
        let code = child.wait().unwrap().code();
        let finished = Finished { command, code, stdout: contents(stdout), stderr: contents(stderr) };
        assert!(!overdue, "still running after {limit:?}: {finished:#?}");
        finished
    }
}

fn contents(mut file: File) -> String {
    let mut bytes = Vec::new();
    file.rewind().unwrap();
    file.read_to_end(&mut bytes).unwrap();
    String::from_utf8_lossy(&bytes).into_owned()
}

impl Finished {
    /// The standard output of a command that has to succeed.
    #[track_caller]
    pub fn success(self) -> String {
        assert_eq!(self.code, Some(0), "{} failed:\n{}{}", self.command, self.stdout, self.stderr);
        self.stdout.trim().to_owned()
    }

    /// Checks the exit code, and that the standard error has each of the phrases, in any case.
    #[track_caller]
    pub fn assert_fails(&self, code: i32, phrases: &[&str]) {
        assert_eq!(self.code, Some(code), "{self:#?}");
        for phrase in phrases {
            assert!(self.stderr.to_lowercase().contains(&phrase.to_lowercase()), "no `{phrase}` in:\n{}", self.stderr);
        }
    }
}
