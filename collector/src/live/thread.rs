//! The one thread on which the receivers read requests.
//!
//! A body comes in many pieces, and on a runtime with several threads each piece wakes another thread for nothing. It
//! also keeps a flood of requests away from the tasks that write quotas.

use std::io;

use tokio::net::TcpListener;
use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

/// Dropping it ends the thread, with all its tasks.
pub(super) struct ReceiverThread {
    pub runtime: Handle,
    _until_dropped: oneshot::Sender<()>,
}

impl ReceiverThread {
    pub fn spawn() -> io::Result<Self> {
        let runtime = Builder::new_current_thread().thread_name("decoder").enable_all().build()?;
        let (handle, (_until_dropped, dropped)) = (runtime.handle().clone(), oneshot::channel());
        std::thread::Builder::new().name("receiver".into()).spawn(move || runtime.block_on(dropped).ok())?;
        Ok(Self { runtime: handle, _until_dropped })
    }

    /// Moves a listener here from the runtime that made it.
    pub fn adopt(&self, listener: TcpListener) -> io::Result<TcpListener> {
        let listener = listener.into_std()?;
        let _here = self.runtime.enter();
        TcpListener::from_std(listener)
    }
}
