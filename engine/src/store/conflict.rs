//! Whether what a transaction read has been written since.
//!
//! The versions themselves tell, by their sequence numbers, so nothing is remembered for open
//! transactions. Migration keeps those numbers, and so never causes a conflict.

use std::ops::ControlFlow;

use super::Store;
use crate::Result;
use crate::base::{Direction, Key, KeyHash, KeyRange, Seq};
use crate::slow::MergedCursor;

impl Store {
    /// The caller holds the write gate, and a snapshot at `since`. The slow tier is read only if
    /// something newer than the snapshot has already been demoted.
    pub(crate) fn is_written_since(
        &self,
        since: Seq,
        keys: &[&Key],
        ranges: &[KeyRange],
    ) -> Result<bool> {
        if self.fast.index.read().visible == since {
            return Ok(false);
        }
        let points = keys.iter().map(|key| KeyRange::only(key));
        if points
            .chain(ranges.iter().cloned())
            .any(|range| self.is_written_on_fast_tier(since, range))
        {
            return Ok(true);
        }
        // Read last: whatever has left the index in the meantime is in these runs.
        if self.fast.index.read().departed <= since {
            return Ok(false);
        }
        let runs = self.slow.runs().newer_than(since);
        let keys: Vec<_> = keys.iter().map(|key| (&key[..], KeyHash::of(key))).collect();
        let mut lookups = self.slow.look_up(&runs, &keys, Seq::LATEST)?.into_iter();
        if lookups.any(|lookup| lookup.found.is_some_and(|(version, _)| version.seq > since)) {
            return Ok(true);
        }
        for range in ranges {
            let mut cursor =
                MergedCursor::for_scan(&self.slow, &runs.runs, range, Direction::Forward);
            while let Some(key) = cursor.peek(&self.slow)? {
                if cursor.take(&key).iter().any(|row| row.version.seq > since) {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    fn is_written_on_fast_tier(&self, since: Seq, mut range: KeyRange) -> bool {
        let deletes = self.fast.index.read().directives().range_deletes().clone();
        let is_deleted = deletes.overlapping(&range).any(|delete| delete.seq > since);
        self.visit_index(&mut range, |_, _, entry| match entry().versions[0].version.seq > since {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        });
        is_deleted || !range.is_empty()
    }
}
