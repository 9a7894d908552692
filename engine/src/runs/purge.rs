//! Giving back the space that range deletes have freed.
//!
//! A piece that is wholly deleted is simply dropped. One that is partly deleted is rewritten by
//! itself if enough of it is; otherwise it waits for a merge.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::estimate::share_of_blocks;
use super::{
    Extent, MergedCursor, Piece, Purpose, Run, RunSet, RunStore, RunWriter, WriteError, Written,
};
use crate::ids::{RunId, Seq};
use crate::keys::{KeyHash, KeyRange, RangeDelete, Retention, Versions};

/// The part of a piece that must be dead to be worth rewriting the rest. That then writes about a
/// byte for each that it frees.
pub(crate) const WORTHWHILE: f64 = 0.45;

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
    let (deletes, mut dropped, mut rewritten) = (&retention.range_deletes, Vec::new(), None);
    let is_ripe = |delete: &RangeDelete| delete.seq <= retention.settled;
    for (run, piece) in set.runs.iter().flat_map(|run| run.pieces.iter().map(move |it| (run, it))) {
        // What is known of an extent says nothing of a part of it.
        let is_whole = piece.clip.is_none();
        let spared =
            (is_whole && !is_urgent).then(|| Seq(piece.spared_up_to.load(Ordering::Relaxed)));
        let after = piece.awaited_after().max(spared.unwrap_or_default());
        if after >= retention.settled.min(deletes.newest()) {
            continue;
        }
        let mut hiding = deletes.hiding(&piece.keys().start, piece.info.newest);
        if hiding.any(|delete| is_ripe(delete) && delete.range.covers(piece.keys())) {
            dropped.push(piece.clone());
        } else if rewritten.is_none() && !excluded.contains(&run.id) {
            let is_deleted = |key: &[u8]| deletes.hiding(key, piece.awaited_after()).any(is_ripe);
            let share = match deletes.overlapping_after(piece.keys(), after).any(is_ripe) {
                true if is_urgent => Ok(1.0),
                true => share_of_blocks(piece, piece.pager().nearby(), is_deleted),
                false => Ok(0.0),
            };
            if share.as_ref().is_ok_and(|&share| share >= WORTHWHILE) {
                rewritten = Some(Purge::Rewrite(run.clone(), piece.clone()));
            } else if share.is_ok() && is_whole {
                piece.spared_up_to.store(retention.settled.0, Ordering::Relaxed);
            }
        }
    }
    if dropped.is_empty() { rewritten } else { Some(Purge::Drop(dropped)) }
}

/// Writes what is left of some neighbouring pieces of a run. `replaced_at` may know of a version
/// that lies above a key's newest there.
pub(crate) fn rewrite(
    store: &Arc<RunStore>,
    set: &RunSet,
    (run, pieces): (&Run, &[Piece]),
    retention: &Retention,
    mut replaced_at: impl FnMut(&[u8], Seq) -> Option<Seq>,
) -> Result<Written, WriteError> {
    let alone = Run { pieces: pieces.into(), ..*run };
    let older = set.runs.iter().skip_while(|other| other.id != run.id).skip(1).cloned().collect();
    let older = RunSet { runs: older, ..*set };
    let mut cursor = MergedCursor::for_merge(store, &[Arc::new(alone)], &KeyRange::all());
    let share = set.share_of(run.sum(|extent| extent.rows));
    let mut writer = RunWriter::new(store, run.codec, Purpose::Merge, share, retention.settled);
    while let Some(key) = cursor.peek()? {
        let mut versions: Versions<_> =
            cursor.take(&key).into_iter().map(|row| (row.version, row.value)).collect();
        let above = versions.first().and_then(|(newest, _)| replaced_at(&key, newest.seq));
        let has_tombstone = versions.iter().any(|(it, _)| it.is_absent(|| retention.horizon));
        let nothing_older = has_tombstone && older.rules_out(&key, KeyHash::of(&key));
        retention.thin_beneath(&key, &mut versions, above, nothing_older);
        writer.add(&key, &versions)?;
    }
    writer.finish()
}

/// Puts `new` where the pieces `old` were, which must be neighbours unless `new` is empty.
pub(crate) fn replace_pieces(runs: &mut Vec<Arc<Run>>, old: &[Piece], mut new: Vec<Arc<Extent>>) {
    let mut by_extent = BTreeMap::<_, Vec<_>>::new();
    old.iter().for_each(|piece| by_extent.entry(piece.info.id).or_default().push(piece));
    let is_old = |piece: &Piece| {
        by_extent.get(&piece.info.id).is_some_and(|old| old.iter().any(|it| it.is_same(piece)))
    };
    for run in runs.iter_mut() {
        if let Some(at) = run.pieces.iter().position(is_old) {
            let run = Arc::make_mut(run);
            run.pieces.retain(|piece| !is_old(piece));
            run.pieces.splice(at..at, new.drain(..).map(Piece::from));
            run.order_bounds();
        }
    }
    runs.retain(|run| !run.pieces.is_empty());
}
