//! Counting what the index holds, by keyspace.

use super::LogVersion;
use super::usage::SegmentTable;

/// What the index holds of one keyspace.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct KeyspaceUsage {
    pub(crate) entries: u64,
    /// The entries whose newest version is a value, and what that takes in the log and as a key.
    pub(crate) values: u64,
    pub(crate) value_bytes: u64,
    pub(crate) key_bytes: u64,
}

impl KeyspaceUsage {
    /// `sign` is 1 or -1.
    pub(super) fn count(
        &mut self,
        key: &[u8],
        newest: Option<&LogVersion>,
        segments: &SegmentTable,
        sign: i64,
    ) {
        let add = |sum: &mut u64, amount: u64| *sum = sum.wrapping_add_signed(sign * amount as i64);
        add(&mut self.entries, newest.is_some().into());
        if let Some(newest) = newest.filter(|newest| newest.version.is_value()) {
            add(&mut self.values, 1);
            add(&mut self.value_bytes, segments.footprint(newest.place, key.len()));
            add(&mut self.key_bytes, key.len() as u64);
        }
    }
}
