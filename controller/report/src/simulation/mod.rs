//! The reports of `trimtab simulate`.

mod comparison;
pub mod series;
pub mod summary;

pub use self::comparison::Comparison;
