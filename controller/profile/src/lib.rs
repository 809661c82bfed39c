//! The paper's profiling phase: fixed cores, a warm-up, and one request at a time.

mod nominal;
mod requests;
mod session;

pub use nominal::nominal_model;
pub use requests::{RequestError, Requests, Sender};
pub use session::{Error, Measurement, Session};
