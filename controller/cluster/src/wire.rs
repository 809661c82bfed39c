//! The messages of `proto/cluster.proto`.
//!
//! The generated code is committed, so that a build needs no protobuf compiler. `tests/generated.rs` keeps it current.

/// The gRPC methods.
pub const SYNC: &str = "/trimtab.cluster.v1.Coordinator/Sync";
pub const TELL_SURGES: &str = "/trimtab.cluster.v1.Coordinator/TellSurges";
pub const AWAIT_SURGES: &str = "/trimtab.cluster.v1.Coordinator/AwaitSurges";

/// What agents on Kubernetes give as their stack. No stack of a swarm can have that name.
pub const KUBERNETES: &str = "(Kubernetes)";

include!("generated/trimtab.cluster.v1.rs");
