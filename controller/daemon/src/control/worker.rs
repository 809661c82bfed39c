//! A thread that does, for the control loop, what may wait for a lock or take long.

use std::io;
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};

/// It has one job at a time, and ends when it is dropped. No method blocks.
pub struct Worker<Job, Output> {
    name: &'static str,
    jobs: Sender<Job>,
    outputs: Receiver<Output>,
    is_busy: bool,
}

impl<Job: Send + 'static, Output: Send + 'static> Worker<Job, Output> {
    pub fn spawn(name: &'static str, mut work: impl FnMut(Job) -> Output + Send + 'static) -> io::Result<Self> {
        let ((jobs, queued), (done, outputs)) = (mpsc::channel(), mpsc::channel());
        let serve = move || queued.into_iter().try_for_each(|job| done.send(work(job)).ok());
        std::thread::Builder::new().name(name.into()).spawn(serve)?;
        Ok(Self { name, jobs, outputs, is_busy: false })
    }

    /// Drops the job if the output of the last one has not been taken.
    pub fn submit(&mut self, job: Job) {
        if !self.is_busy {
            self.is_busy = self.jobs.send(job).is_ok();
        }
    }

    /// The output, if it is ready.
    ///
    /// # Panics
    /// If the worker has. The supervisor then finds the control loop gone, and restores the limits.
    pub fn take(&mut self) -> Option<Output> {
        match self.outputs.try_recv() {
            Ok(output) => {
                self.is_busy = false;
                Some(output)
            }
            Err(TryRecvError::Empty) => None,
            Err(TryRecvError::Disconnected) => panic!("the {} thread has stopped", self.name),
        }
    }
}
