//! Graphs that the user declares: checked, merged over what traces show, and written back out.

mod check;
mod export;
mod merge;

pub use check::{DeclaredError, check, edits, model_alone, nearest};
pub use export::export;
pub use merge::merge;
