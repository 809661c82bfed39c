//! What the daemon reads of the collector, and tells it.

use trimtab_collector::Directory;
use trimtab_collector::live::Reader;
use trimtab_graph::{Graph, Name, Window};

/// The methods of [`Reader`], behind a trait so that tests can stall them. Any may wait for a lock or take long, so
/// the control thread calls none.
pub trait TraceSource: Send + Sync {
    /// Totals since the start.
    fn graph(&self) -> Graph;

    /// Its counts and warnings alone.
    fn counts(&self) -> Graph;

    fn recent_graph(&self) -> Graph;

    /// The visits that have settled since the last call.
    fn take_window(&self) -> Window;

    fn set_directory(&self, directory: Directory);

    fn set_declared(&self, services: Vec<Name>);
}

impl TraceSource for Reader {
    fn graph(&self) -> Graph {
        Reader::graph(self)
    }

    fn counts(&self) -> Graph {
        Reader::counts(self)
    }

    fn recent_graph(&self) -> Graph {
        Reader::recent_graph(self)
    }

    fn take_window(&self) -> Window {
        Reader::take_window(self)
    }

    fn set_directory(&self, directory: Directory) {
        Reader::set_directory(self, directory);
    }

    fn set_declared(&self, services: Vec<Name>) {
        Reader::set_declared(self, services);
    }
}
