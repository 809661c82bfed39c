//! The async runtime, and the exit code of a daemon that ran in it.

use crate::failure::{Failure, Outcome};

pub fn block_on<T>(work: impl Future<Output = Outcome<T>>) -> Outcome<T> {
    let runtime = tokio::runtime::Runtime::new().map_err(|error| Failure::failed(format!("cannot start: {error}")))?;
    let outcome = runtime.block_on(work);
    // A thread that is stuck, on a name lookup for one, must not keep the process alive.
    runtime.shutdown_background();
    outcome
}

impl From<trimtab_daemon::Error> for Failure {
    fn from(error: trimtab_daemon::Error) -> Self {
        if matches!(error, trimtab_daemon::Error::Push(_)) { Self::bad_input(error) } else { Self::failed(error) }
    }
}
