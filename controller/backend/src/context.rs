//! What discovery and the reconcilers of one project have in common.

use std::sync::Arc;

use crate::interface::Backend;
use crate::journal::{Entry, Journal};
use crate::lock::ProjectLock;
use crate::registry::Registry;

pub(crate) struct Context<B: Backend> {
    pub backend: B,
    pub registry: Arc<Registry>,
    /// Without these, nothing is written.
    pub write_access: Option<(Journal<B::Cap>, ProjectLock)>,
}

impl<B: Backend> Context<B> {
    pub fn journal(&self) -> Option<&Journal<B::Cap>> {
        self.write_access.as_ref().map(|(journal, _)| journal)
    }

    pub fn entry(&self, id: &str) -> Option<Entry<B::Cap>> {
        self.journal()?.entries().get(id).cloned()
    }
}
