//! A stack as a Swarm manager sees it. Only `trimtab place` uses this.

mod constraints;
mod inventory;
mod manager;
mod moving;
mod snapshot;

pub use self::constraints::{EXCLUDED_NODES, exclusion};
pub use self::inventory::{Host, Inventory, StackService};
pub use self::manager::{Manager, SwarmError};
