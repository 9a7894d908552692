//! Giving back the space that range deletes have freed.
//!
//! An extent that is wholly deleted is simply dropped. One that is partly deleted is rewritten by
//! itself if enough of it is; otherwise it waits for a merge.

use std::sync::Arc;

use super::{Extent, MergedCursor, Purpose, Run, RunSet, RunWriter, WriteError, Written};
use crate::ids::{ExtentId, RunId};
use crate::keys::{RangeDelete, Retention, Versions};

/// The part of an extent that must be deleted to be worth rewriting the rest.
const WORTHWHILE: usize = 8;
/// With more range deletes than this, the oldest is purged whatever it frees.
const MAX_WAITING: usize = 512;

pub(crate) enum Purge {
    Drop(Vec<ExtentId>),
    Rewrite(Arc<Run>, Arc<Extent>),
}

/// If `is_urgent`, anything that lets a range delete be retired is worth doing.
pub(crate) fn plan_purge(
    set: &RunSet,
    retention: &Retention,
    is_urgent: bool,
    excluded: &[RunId],
) -> Option<Purge> {
    let deletes = &retention.range_deletes;
    let ripe = || deletes.iter().filter(|delete| delete.seq <= retention.settled);
    let is_all_deleted = |extent: &&Arc<Extent>, delete: &RangeDelete| {
        extent.info.newest < delete.seq && delete.range.covers(&extent.info.keys())
    };
    let dropped: Vec<_> = ripe()
        .flat_map(|delete| {
            set.extents_in(&delete.range).filter(move |extent| is_all_deleted(extent, delete))
        })
        .map(|extent| extent.info.id)
        .collect();
    if !dropped.is_empty() {
        return Some(Purge::Drop(dropped));
    }

    let oldest = ripe().map(|delete| delete.seq).min()?;
    let is_due = |extent: &Extent| {
        let keys = extent.info.keys();
        let awaited: Vec<_> = deletes
            .overlapping(&keys)
            .filter(|d| d.seq <= retention.settled && extent.info.awaits(d))
            .collect();
        let holds_up_the_oldest =
            deletes.len() > MAX_WAITING && awaited.iter().any(|delete| delete.seq == oldest);
        !awaited.is_empty()
            && (is_urgent || holds_up_the_oldest || is_much_deleted(extent, &awaited))
    };
    let mut runs = set.runs.iter().filter(|run| !excluded.contains(&run.id));
    runs.find_map(|run| {
        Some(Purge::Rewrite(run.clone(), run.extents.iter().find(|e| is_due(e))?.clone()))
    })
}

/// Counts the blocks that a range reaches into, but for the first.
fn is_much_deleted(extent: &Extent, deletes: &[&RangeDelete]) -> bool {
    let Some(index) = extent.index_nearby() else { return false };
    let mut is_deleted = vec![false; index.blocks()];
    for RangeDelete { range, .. } in deletes {
        let blocks = index.blocks_in(range);
        let skipped = usize::from(range.start > extent.info.first);
        is_deleted
            .iter_mut()
            .take(blocks.end)
            .skip(blocks.start + skipped)
            .for_each(|block| *block = true);
    }
    WORTHWHILE * is_deleted.iter().filter(|&&block| block).count() >= is_deleted.len()
}

/// Writes what is left of one extent of a run.
pub(crate) fn rewrite(
    set: &RunSet,
    run: &Run,
    extent: &Arc<Extent>,
    retention: &Retention,
) -> Result<Written, WriteError> {
    let alone = Run { extents: vec![extent.clone()], floor: run.floor.clone(), ..*run };
    let mut cursor = MergedCursor::for_merge(&extent.store, &[Arc::new(alone)]);
    let share = set.share_of(run.sum(|extent| extent.rows));
    let mut writer =
        RunWriter::new(&extent.store, extent.info.codec, Purpose::Merge, share, retention.settled);
    while let Some(key) = cursor.peek()? {
        let mut versions: Versions<_> =
            cursor.take(&key).into_iter().map(|row| (row.version, row.value)).collect();
        retention.thin(&key, &mut versions, |(version, _)| version, false);
        writer.add(&key, &versions)?;
    }
    writer.finish()
}

/// Puts `new` where the extents `old` were, which must be one extent unless `new` is empty.
pub(crate) fn replace_extents(
    runs: &mut Vec<Arc<Run>>,
    old: &[ExtentId],
    mut new: Vec<Arc<Extent>>,
) {
    let old: std::collections::BTreeSet<_> = old.iter().collect();
    let is_old = |extent: &Arc<Extent>| old.contains(&extent.info.id);
    for run in runs.iter_mut() {
        if let Some(at) = run.extents.iter().position(is_old) {
            let extents = &mut Arc::make_mut(run).extents;
            extents.retain(|extent| !is_old(extent));
            extents.splice(at..at, new.drain(..));
        }
    }
    runs.retain(|run| !run.extents.is_empty());
}
