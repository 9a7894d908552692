//! Whether what a transaction read has been written since.
//!
//! The versions themselves tell, by their sequence numbers, so nothing is remembered for open
//! transactions. Migration keeps those numbers, and so never causes a conflict.

use std::ops::ControlFlow;
use std::sync::Arc;

use crate::Result;
use crate::ids::Seq;
use crate::keys::{Direction, Key, KeyHash, KeyRange, ReadPoint};
use crate::runs::{LookupOptions, MergedCursor, RunSet, RunStore, multi_get};
use crate::tiers::{Layers, Tiers};

/// The caller holds the write gate, and a snapshot at `point`. Runs are read only if
/// something newer than the snapshot has already left the log.
pub(crate) fn is_written_since(
    tiers: &Tiers,
    point: ReadPoint,
    keys: &[&Key],
    mut ranges: Vec<KeyRange>,
) -> Result<bool> {
    let (since, index) = (point.seq, tiers.log.index.read());
    if index.visible == since {
        return Ok(false);
    }
    // What was empty for the snapshot, and still is, need not be looked through.
    for range in &mut ranges {
        for direction in [Direction::Forward, Direction::Backward] {
            index.empty_ranges.skip(range, direction, point);
        }
    }
    drop(index);
    ranges.retain(|range| !range.is_empty());
    if keys.iter().any(|key| is_key_written_in_log(tiers, since, key))
        || ranges.iter().any(|range| is_written_in_log(tiers, since, range.clone()))
    {
        return Ok(true);
    }
    // Read last: whatever has left the index in the meantime is in these runs.
    let index = tiers.log.index.read();
    if index.departed <= since {
        return Ok(false);
    }
    let Layers { fast, slow, .. } = Layers::beneath(&index, tiers);
    drop(index);
    let keys: Vec<_> = keys.iter().map(|key| (&key[..], KeyHash::of(key))).collect();
    Ok(is_written_in_runs(&tiers.fast.store, &fast, since, &keys, &ranges)?
        || is_written_in_runs(&tiers.slow.store, &slow, since, &keys, &ranges)?)
}

fn is_written_in_runs(
    store: &Arc<RunStore>,
    runs: &RunSet,
    since: Seq,
    keys: &[(&[u8], KeyHash)],
    ranges: &[KeyRange],
) -> Result<bool> {
    let runs = runs.newer_than(since);
    let mut lookups = multi_get(&runs, keys, LookupOptions::QUIET)?.into_iter();
    if lookups.any(|lookup| lookup.found.is_some_and(|(row, _)| row.version.seq > since)) {
        return Ok(true);
    }
    for range in ranges {
        let mut cursor = MergedCursor::for_scan(store, &runs.runs, range, Direction::Forward);
        while let Some(key) = cursor.peek()? {
            if cursor.take(&key).iter().any(|row| row.version.seq > since) {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

fn is_key_written_in_log(tiers: &Tiers, since: Seq, key: &[u8]) -> bool {
    let index = tiers.log.index.read();
    index.get_down_to(key, Seq::LATEST).is_some_and(|entry| entry.versions[0].version.seq > since)
        || index.directives().range_deletes().deleted_at(key, since).is_some()
}

fn is_written_in_log(tiers: &Tiers, since: Seq, mut range: KeyRange) -> bool {
    let deletes = tiers.log.index.read().directives().range_deletes().clone();
    let is_deleted = deletes.overlapping(&range).any(|delete| delete.seq > since);
    tiers.log.visit_index(&mut range, |_, _, entry| {
        match entry().versions[0].version.seq > since {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        }
    });
    is_deleted || !range.is_empty()
}
