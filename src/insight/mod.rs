//! What the sidecar's figures mean, for people: where the time goes, why a quota is what it is, and what to set.

pub mod advice;
pub mod breakdown;
pub mod explanation;
