//! Estimating how much of a slow piece is dead, from memory and the fast tier.

use crate::Result;
use crate::ids::Seq;
use crate::keys::{Key, KeyHash, Retention};
use crate::runs::{self, LookupOptions, Piece, RunSet, WORTHWHILE, witnesses};
use crate::tiers::Tiers;

/// A first look takes this many witnesses, and if some are dead a second takes this many.
const SAMPLES: [usize; 2] = [8, 64];

/// How much must be dead for a piece to be rewritten.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::background) enum Tolerance {
    /// For a `compact`, and as a last resort.
    Nothing,
    /// For a tier that is nearly full.
    Little,
    UnderHalf,
}

impl Tolerance {
    fn share(self) -> f64 {
        match self {
            Self::Nothing => 0.0,
            Self::Little => 0.2,
            Self::UnderHalf => WORTHWHILE,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Keep,
    /// It would be rewritten, but for a snapshot.
    Pinned,
    Rewrite,
}

/// By what the extent's own rows say of one another, and of their time.
pub(super) fn is_mostly_obsolete(piece: &Piece, retention: &Retention) -> bool {
    let info = &piece.info;
    let has_old_rows = info.makeup.obsolete_percent >= 50 && info.old_rows > 0;
    info.makeup.half_expired.is_some_and(|time| time <= retention.horizon)
        || (has_old_rows && !retention.is_read_between(info.oldest, info.newest))
}

/// By what lies above it. `newer` are the slow runs that do.
pub(super) fn survey(
    tiers: &Tiers,
    piece: &Piece,
    newer: &RunSet,
    retention: &Retention,
    tolerance: Tolerance,
) -> Result<Verdict> {
    let (witnesses, mut verdict) = (witnesses(piece)?, Verdict::Keep);
    let looks = match tolerance {
        Tolerance::Nothing => &[usize::MAX][..],
        Tolerance::Little => &SAMPLES[1..],
        Tolerance::UnderHalf => &SAMPLES,
    };
    for &count in looks {
        let (sample, mut dead, mut unpinned) = (spread(&witnesses, count), 0, 0);
        for &(key, weight) in &sample {
            // A filter's mistake must not condemn a whole piece.
            let must_read = witnesses.len() < SAMPLES[0] || tolerance == Tolerance::Nothing;
            let Some(seq) = replaced_by(tiers, key, piece, newer, retention, must_read)? else {
                continue;
            };
            dead += weight;
            unpinned += if retention.is_read_between(piece.info.oldest, seq) { 0 } else { weight };
        }
        let tolerated =
            tolerance.share() * sample.iter().map(|(_, weight)| weight).sum::<u64>() as f64;
        verdict = match () {
            () if unpinned as f64 > tolerated => Verdict::Rewrite,
            () if dead as f64 > tolerated => Verdict::Pinned,
            () => Verdict::Keep,
        };
        if dead as f64 <= tolerated / 2.0 {
            break;
        }
    }
    Ok(verdict)
}

/// No more than `count` witnesses, evenly spaced by bytes, with the bytes that each now stands for.
fn spread(witnesses: &[(Key, u64)], count: usize) -> Vec<(&Key, u64)> {
    let stride = (witnesses.iter().map(|(_, bytes)| bytes).sum::<u64>() / count as u64).max(1);
    let mut end = stride / 2;
    let weighed = witnesses.iter().map(|(key, bytes)| {
        let start = end;
        end += bytes;
        (key, (end / stride - start / stride) * stride)
    });
    weighed.filter(|(_, weight)| *weight > 0).collect()
}

/// A commit by which the row that `piece` has of `key` was overwritten or deleted. Unless it
/// `must_read`, it takes the word of a slow run's filter.
fn replaced_by(
    tiers: &Tiers,
    key: &[u8],
    piece: &Piece,
    newer: &RunSet,
    retention: &Retention,
    must_read: bool,
) -> Result<Option<Seq>> {
    let hash = KeyHash::of(key);
    let entry = tiers.log.index.read().get(key).filter(|entry| !entry.has_cold_copy);
    let in_memory = entry.map(|entry| entry.versions[0].version.seq);
    if let Some(seq) =
        in_memory.or_else(|| retention.range_deletes.deleted_at(key, piece.info.newest))
    {
        return Ok(Some(seq));
    }
    let newest_in = |runs: &RunSet| -> Result<_> {
        let found = runs::get(runs, key, hash, LookupOptions::QUIET)?.found;
        Ok(found.filter(|(row, _)| !row.is_copy).map(|(row, _)| row.version.seq))
    };
    Ok(match newest_in(&tiers.fast.runs())? {
        None if must_read => newest_in(newer)?,
        None => newer.pieces_for(key).find(|it| !it.rules_out(key, hash)).map(|it| it.info.newest),
        found => found,
    })
}
