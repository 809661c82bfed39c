//! From bytes to compact spans. Each format finds the same few [`SpanFields`], which the [`Interner`] interprets.

mod endpoint;
mod fields;
mod interner;
pub(crate) mod json;
mod naming;
pub(crate) mod protobuf;
pub(crate) mod purpose;
pub(crate) mod wire;

use fields::{Attribute, Ids, Origin, ResourceAttribute, SpanFields, status_text};
pub(crate) use interner::Interner;
