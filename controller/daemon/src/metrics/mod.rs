//! The metrics, which are served to Prometheus and pushed over OTLP alike.

mod definitions;
mod push;

pub use self::definitions::Readings;
pub use self::push::{Push, PushError};
