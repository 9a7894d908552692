//! Giving back the slow tier's space where it is mostly dead, for whatever reason.
//!
//! A pass [surveys](survey) each piece, and has those that are mostly dead rewritten without the rows
//! that have [`Shadows`]. So neither a tombstone nor a new value has to come down to free the old one.

mod shadows;
mod survey;

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::Deferral;
use crate::ids::{RunId, RunsCommit, Seq};
use crate::keys::Retention;
use crate::runs::{Extent, Piece, Purpose, Run, RunSet};
use crate::tiers::Tiers;
pub(super) use shadows::Shadows;
pub(super) use survey::Tolerance;
use survey::{Verdict, is_mostly_obsolete, survey};

/// A pass is due once enough has been written to have left this part of the tier dead.
const SHARE_PER_PASS: u64 = 16;
/// A tier that holds less is left alone unless it is filling: a commit alone writes tens of kilobytes.
const LEAST_USED: u64 = 1 << 20;
const SURVEYS_PER_STEP: usize = 64;
/// Neighbours are rewritten together, up to this many bytes.
const BYTES_PER_REWRITE: u64 = 32 << 20;
/// For each piece, the next pass waits as long as a busy writer takes to write this much.
const REST_PER_PIECE: u64 = 64 << 10;

pub(super) struct Reclaimer {
    /// The number of the latest pass. An extent has that of the last in which it was kept.
    pass: u64,
    /// While one is under way.
    tolerance: Option<Tolerance>,
    /// When the latest began: the index's count of arrivals, and how strict it was.
    last: (u64, Tolerance),
    /// The arrivals after which another is due, for a state of the runs.
    arrivals_per_pass: (RunsCommit, u64),
    /// A commit, and how many snapshots from before it kept the latest pass from freeing something.
    pinned: Option<(Seq, usize)>,
}

pub(super) enum Finding {
    Nothing,
    /// It has surveyed some pieces, and keeps them.
    Kept,
    /// Neighbours, in key order.
    Dead(Arc<Run>, Vec<Piece>),
}

impl Reclaimer {
    /// Of what was written before the store was opened, only the tombstones count toward a pass.
    pub(super) fn new(tiers: &Tiers) -> Self {
        let in_runs =
            [tiers.fast.runs(), tiers.slow.runs()].map(|it| it.sum(|extent| extent.tombstones));
        let index = tiers.log.index.read();
        let tombstones = index.len() - index.values() + in_runs[0] + in_runs[1];
        Self {
            pass: 0,
            tolerance: None,
            last: (index.arrivals.wrapping_sub(tombstones), Tolerance::UnderHalf),
            arrivals_per_pass: Default::default(),
            pinned: None,
        }
    }

    /// Starts a pass now, unless one as strict has seen the same writes.
    pub(super) fn demand_pass(&mut self, tiers: &Tiers, tolerance: Tolerance) {
        let arrivals = tiers.log.index.read().arrivals;
        if self.last.0 != arrivals || self.last.1 > tolerance || self.is_unpinned(tiers) {
            self.start_pass(arrivals, tolerance.min(self.tolerance.unwrap_or(tolerance)));
        }
    }

    /// Whether one is under way that is at least as strict.
    pub(super) fn is_in_pass_within(&self, tolerance: Tolerance) -> bool {
        self.tolerance.is_some_and(|own| own <= tolerance)
    }

    pub(super) fn is_in_pass(&self) -> bool {
        self.tolerance.is_some()
    }

    /// For pieces that have just been written without what was dead.
    pub(super) fn keep<'a>(&self, extents: impl IntoIterator<Item = &'a Arc<Extent>>) {
        extents.into_iter().for_each(|extent| extent.surveyed.store(self.pass, Ordering::Relaxed));
    }

    /// For pieces that there was no room to rewrite. Returns false if that does not let the pass go on.
    pub(super) fn pass_over(&self, pieces: &[Piece]) -> bool {
        let is_new = pieces.iter().any(|it| it.surveyed.load(Ordering::Relaxed) != self.pass);
        self.keep(pieces.iter().map(|piece| &piece.extent));
        is_new
    }

    /// No piece of a run that is `excluded` is found dead.
    pub(super) fn step(&mut self, tiers: &Tiers, rest: &Deferral, excluded: &[RunId]) -> Finding {
        let (set, retention) = (tiers.slow.runs(), tiers.retention());
        let used = set.size();
        let is_filling = tiers.slow.room(Purpose::Records) < used / 8;
        if !self.is_in_pass() && used < LEAST_USED && !is_filling {
            return Finding::Nothing;
        }
        if !self.is_in_pass() && !rest.is_in_force() {
            self.start_pass_if_due(
                tiers,
                &set,
                if is_filling { Tolerance::Little } else { Tolerance::UnderHalf },
            );
        }
        // None of them is freed until all are written.
        let room = tiers.slow.room(Purpose::Merge);
        let most_bytes = BYTES_PER_REWRITE.min(room / 2);
        let (mut surveys, mut bytes) = (0, 0);
        for (at, run) in set.runs.iter().enumerate().filter(|(_, run)| !excluded.contains(&run.id))
        {
            let (newer, mut dead) = (RunSet { runs: set.runs[..at].into(), ..*set }, Vec::new());
            for piece in &run.pieces {
                if (is_mostly_obsolete(piece, &retention) && piece.info.size() <= room)
                    || (surveys < SURVEYS_PER_STEP
                        && self.is_dead(tiers, piece, &newer, &retention, &mut surveys))
                {
                    bytes += piece.info.size();
                    dead.push(piece.clone());
                } else if !dead.is_empty() {
                    break;
                }
                if bytes > most_bytes {
                    break;
                }
            }
            if !dead.is_empty() {
                return Finding::Dead(run.clone(), dead);
            }
        }
        if surveys < SURVEYS_PER_STEP && self.tolerance.take().is_some() {
            let pieces: usize = set.runs.iter().map(|run| run.pieces.len()).sum();
            rest.start(tiers.wakers.has_threads, pieces as u64 * REST_PER_PIECE);
            // Whether another is due has yet to be seen.
            return Finding::Kept;
        }
        if surveys > 0 { Finding::Kept } else { Finding::Nothing }
    }

    /// Surveys it, unless the pass has already.
    fn is_dead(
        &mut self,
        tiers: &Tiers,
        piece: &Piece,
        newer: &RunSet,
        retention: &Retention,
        surveys: &mut usize,
    ) -> bool {
        let Some(tolerance) = self.tolerance else { return false };
        if piece.surveyed.load(Ordering::Relaxed) == self.pass {
            return false;
        }
        *surveys += 1;
        // Whoever next reads what could not be read will report it.
        let verdict = survey(tiers, piece, newer, retention, tolerance).unwrap_or(Verdict::Keep);
        if verdict == Verdict::Pinned {
            let latest = tiers.log.index.read().visible;
            self.pinned = Some((latest, retention.snapshots_before(latest)));
            tiers.reclaim_alarm.await_snapshots_before(latest);
        }
        if verdict != Verdict::Rewrite {
            self.keep([&piece.extent]);
        }
        verdict == Verdict::Rewrite
    }

    fn start_pass_if_due(&mut self, tiers: &Tiers, set: &RunSet, tolerance: Tolerance) {
        if self.arrivals_per_pass.0 != set.commit {
            self.arrivals_per_pass = (set.commit, fewest_rows_in_share(set));
        }
        let arrivals = tiers.log.index.read().arrivals;
        let wanted = self.arrivals_per_pass.1.saturating_sub(arrivals.wrapping_sub(self.last.0));
        if wanted == 0 || self.is_unpinned(tiers) {
            self.start_pass(arrivals, tolerance);
        } else {
            tiers.reclaim_alarm.await_arrivals(arrivals + wanted);
            // They may have come before it was set.
            tiers.notice_arrivals(&tiers.log.index.read());
        }
    }

    fn is_unpinned(&self, tiers: &Tiers) -> bool {
        self.pinned.is_some_and(|(seq, then)| {
            tiers.snapshots.borrow_retention().snapshots_before(seq) < then
        })
    }

    fn start_pass(&mut self, arrivals: u64, tolerance: Tolerance) {
        self.pass += 1;
        (self.tolerance, self.last, self.pinned) = (Some(tolerance), (arrivals, tolerance), None);
    }
}

/// About the fewest whose deletion could leave the share dead for which a pass is due.
fn fewest_rows_in_share(set: &RunSet) -> u64 {
    let half = |it: &Arc<Extent>| (it.info.size() / 2, u64::from(it.info.makeup.heavy_rows.max(1)));
    let mut halves: Vec<_> = set.extents().map(half).collect();
    halves.sort_unstable_by_key(|(bytes, rows)| std::cmp::Reverse(bytes / rows));
    let (mut wanted, mut count) = (set.size() / SHARE_PER_PASS, 0);
    for (bytes, rows) in halves {
        count += (rows * wanted.min(bytes)).div_ceil(bytes.max(1));
        wanted -= wanted.min(bytes);
    }
    count.max(1)
}
