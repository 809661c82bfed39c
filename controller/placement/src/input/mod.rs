//! From a file and a sidecar's figures to a [`Problem`](crate::Problem).

pub mod check;
pub mod description;
pub mod measured;
