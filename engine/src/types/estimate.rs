//! Approximate counts and sizes.

/// Roughly what a range holds, from [`Keyspace::estimate`](crate::Keyspace::estimate).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Estimate {
    /// Keys with a value. Those that are in a run on either tier, promoted ones included, are counted
    /// to within a block at each end of each run, and those in the log exactly. A record in a run that
    /// has been overwritten or has expired counts until a merge drops it, and one that has been
    /// deleted until its tombstone has left the log.
    pub records: u64,
    /// What they take on the fast tier, after compression.
    pub fast_bytes: u64,
    /// What they take on the slow tier, after compression.
    pub slow_bytes: u64,
}
