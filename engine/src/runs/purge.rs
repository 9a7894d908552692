//! Giving back the space that range deletes have freed.
//!
//! A piece that is wholly deleted is simply dropped. One that is partly deleted is rewritten by
//! itself if enough of it is; otherwise it waits for a merge.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::estimate::share_of_blocks;
use super::{Extent, MergedCursor, Piece, Purpose, Run, RunSet, RunWriter, WriteError, Written};
use crate::ids::RunId;
use crate::keys::{KeyRange, RangeDelete, Retention, Versions};

/// The part of a piece that must be deleted to be worth rewriting the rest.
const WORTHWHILE: f64 = 1.0 / 8.0;
/// With more range deletes than this, the oldest is purged whatever it frees.
const MAX_WAITING: usize = 512;

pub(crate) enum Purge {
    Drop(Vec<Piece>),
    Rewrite(Arc<Run>, Piece),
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
    let is_all_deleted = |piece: &&Piece, delete: &RangeDelete| {
        piece.info.newest < delete.seq && delete.range.covers(piece.keys())
    };
    let dropped: Vec<_> = ripe()
        .flat_map(|delete| {
            set.pieces_in(&delete.range).filter(move |it| is_all_deleted(it, delete))
        })
        .cloned()
        .collect();
    if !dropped.is_empty() {
        return Some(Purge::Drop(dropped));
    }

    let oldest = ripe().map(|delete| delete.seq).min()?;
    let is_due = |piece: &Piece| {
        let awaited: Vec<_> = (deletes.overlapping(piece.keys()))
            .filter(|delete| delete.seq <= retention.settled && piece.awaits(delete))
            .collect();
        let holds_up_the_oldest =
            deletes.len() > MAX_WAITING && awaited.iter().any(|delete| delete.seq == oldest);
        !awaited.is_empty()
            && (is_urgent || holds_up_the_oldest || is_much_deleted(piece, &awaited))
    };
    let mut runs = set.runs.iter().filter(|run| !excluded.contains(&run.id));
    runs.find_map(|run| {
        Some(Purge::Rewrite(run.clone(), run.pieces.iter().find(|it| is_due(it))?.clone()))
    })
}

/// Counts the blocks that start in a deleted range.
fn is_much_deleted(piece: &Piece, deletes: &[&RangeDelete]) -> bool {
    let is_deleted = |key: &[u8]| deletes.iter().any(|delete| delete.range.contains(key));
    share_of_blocks(piece, piece.pager().nearby(), is_deleted)
        .is_ok_and(|share| share >= WORTHWHILE)
}

/// Writes what is left of one piece of a run.
pub(crate) fn rewrite(
    set: &RunSet,
    run: &Run,
    piece: &Piece,
    retention: &Retention,
) -> Result<Written, WriteError> {
    let alone = Run { pieces: vec![piece.clone()], ..*run };
    let mut cursor = MergedCursor::for_merge(&piece.store, &[Arc::new(alone)], &KeyRange::all());
    let share = set.share_of(run.sum(|extent| extent.rows));
    let mut writer =
        RunWriter::new(&piece.store, piece.info.codec, Purpose::Merge, share, retention.settled);
    while let Some(key) = cursor.peek()? {
        let mut versions: Versions<_> =
            cursor.take(&key).into_iter().map(|row| (row.version, row.value)).collect();
        retention.thin(&key, &mut versions, |(version, _)| version, false);
        writer.add(&key, &versions)?;
    }
    writer.finish()
}

/// Puts `new` where the pieces `old` were, which must be one piece unless `new` is empty.
pub(crate) fn replace_pieces(runs: &mut Vec<Arc<Run>>, old: &[Piece], mut new: Vec<Arc<Extent>>) {
    let mut by_extent = BTreeMap::<_, Vec<_>>::new();
    old.iter().for_each(|piece| by_extent.entry(piece.info.id).or_default().push(piece));
    let is_old = |piece: &Piece| {
        by_extent.get(&piece.info.id).is_some_and(|old| old.iter().any(|it| it.is_same(piece)))
    };
    for run in runs.iter_mut() {
        if let Some(at) = run.pieces.iter().position(is_old) {
            let pieces = &mut Arc::make_mut(run).pieces;
            pieces.retain(|piece| !is_old(piece));
            pieces.splice(at..at, new.drain(..).map(Piece::from));
        }
    }
    runs.retain(|run| !run.pieces.is_empty());
}
