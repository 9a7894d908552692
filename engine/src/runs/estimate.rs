//! How much a set of runs holds of a range, judged from the fences alone.

use super::sections::Pager;
use super::{Piece, RunSet};
use crate::Result;
use crate::keys::{KeyRange, RangeDeletes};

/// The records, less those that tombstones hide and those that are copies, and the bytes.
pub(crate) fn estimate(
    runs: &RunSet,
    range: &KeyRange,
    deletes: &RangeDeletes,
) -> Result<(f64, f64)> {
    let (mut records, mut bytes) = (0.0, 0.0);
    for piece in runs.pieces_in(range) {
        let after = piece.awaited_after();
        let has_deletes = deletes.overlapping_after(piece.keys(), after).next().is_some();
        let counts =
            |key: &[u8]| range.contains(key) && deletes.hiding(key, after).next().is_none();
        let share = match piece.clip.is_none() && range.covers(piece.keys()) && !has_deletes {
            true => 1.0,
            false => share_of_blocks(piece, piece.pager(), counts)?,
        };
        let info = &piece.info;
        records +=
            share * (info.key_count() as f64 - info.copies as f64 - 2.0 * info.tombstones as f64);
        bytes += share * info.size() as f64;
    }
    Ok((records, bytes))
}

/// The part of the extent's blocks that are the piece's and that `counts` accepts. A block counts
/// where its least key would.
pub(super) fn share_of_blocks(
    piece: &Piece,
    pager: Pager<'_>,
    counts: impl Fn(&[u8]) -> bool,
) -> Result<f64> {
    let (directory, mut counted, mut all) = (pager.directory()?, 0, 0);
    for number in 0..directory.pages.len() {
        let blocks = &pager.page(&directory, number)?.blocks;
        let starts = (0..blocks.len()).filter_map(|block| blocks.fence(block));
        let is_counted = |key: &[u8]| piece.keys().contains(key) && counts(key);
        counted +=
            starts.filter(|fence| is_counted(Ord::max(fence, &piece.info.keys.start))).count();
        all += blocks.len();
    }
    Ok(counted as f64 / all as f64)
}
