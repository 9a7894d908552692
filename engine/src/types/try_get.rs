//! The answer of a get that will not wait for the slow tier.

use crate::Bytes;

/// What [`Keyspace::try_get`](crate::Keyspace::try_get) found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub enum TryGet {
    /// What `get` would have returned.
    Ready(Option<Bytes>),
    /// Only the slow tier can tell. Call `get` where blocking is acceptable.
    SlowTier,
}
