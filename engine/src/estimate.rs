//! Approximate counts and sizes.

/// Roughly what a range holds, from [`Keyspace::estimate`](crate::Keyspace::estimate).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Estimate {
    /// Keys with a value. It is exact for the fast tier, and to within a block at each end of each
    /// run for the slow one. A cold record that has been overwritten or has expired counts until a
    /// merge drops it, and one that has been deleted until its tombstone is demoted.
    pub records: u64,
    /// What they take on the fast tier, after compression.
    pub fast_bytes: u64,
    /// What they take on the slow tier, after compression.
    pub slow_bytes: u64,
}
