//! The API, the dashboard and `/metrics`. They only read.

mod routes;
mod server;

pub use self::server::{agent_server, server};
