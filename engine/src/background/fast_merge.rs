//! Merging fast runs, so that a read has few to try, and purging what range deletes hide in them.

use super::rewrite::{Halt, SliceRewrite};
use crate::Result;
use crate::ids::{RunId, Seq};
use crate::keys::{Key, KeyRange, Retention};
use crate::runs::{Piece, Purge, Run, Urgency, plan_merge_by_size, plan_purge, replace_pieces};
use crate::tiers::Tiers;

#[derive(Default)]
pub(super) struct FastMerger {
    job: Option<FastMerge>,
    /// The room with which a slice could not be written. None is tried until there is more.
    starved_at: Option<usize>,
    /// The last commit when all runs were last packed. Without another, that would gain nothing.
    packed_at: Option<Seq>,
}

/// Each slice takes its inputs afresh, so a spill or a demotion may come between two.
struct FastMerge {
    inputs: Vec<RunId>,
    unmerged: KeyRange,
}

impl FastMerger {
    /// Rewrites and commits one slice. Returns false if there is nothing to merge, or no room to.
    pub(super) fn step(&mut self, tiers: &Tiers, urgency: Urgency) -> Result<bool> {
        if tiers.fast.totals().runs == 0 {
            self.job = None;
            return Ok(false);
        }
        let retention = tiers.retention();
        if let Some(Purge::Drop(pieces)) = plan_purge(&tiers.fast.runs(), &retention, false, &[]) {
            let mut runs = tiers.fast.runs().runs.clone();
            replace_pieces(&mut runs, &pieces, Vec::new());
            drop(pieces);
            return tiers.committer.change_fast_runs(tiers, runs, || ()).map(|()| true);
        }
        let room = tiers.log.space.lock().room_for_runs();
        self.starved_at.take_if(|then| room > *then);
        if self.starved_at.is_some() {
            return Ok(false);
        }
        let job = self.job.take().or_else(|| plan(tiers, &retention, urgency));
        let Some(mut job) = job.or_else(|| self.plan_packing(tiers, urgency)) else {
            return Ok(false);
        };
        let _span = tracing::info_span!("fast merge").entered();
        match job.merge_slice(tiers) {
            Err(Halt::Failed(error)) => return Err(error),
            Err(Halt::NoRoom) => {
                self.starved_at = Some(room.min(tiers.log.space.lock().room_for_runs()))
            }
            Ok(()) if job.unmerged.is_empty() => {
                tiers.counters.fast_merges.add((job.inputs.len() > 1).into());
                // Spills and promotions soon add runs again, so each merge must be paid for anew.
                tiers.fast.store.wasted.write_off(job.inputs.len(), 0);
            }
            Ok(()) | Err(Halt::Unreadable) => self.job = Some(job),
        }
        Ok(self.starved_at.is_none())
    }

    /// A demotion that can move little leaves the runs larger than it found them: each slice cuts
    /// the extents at its ends, and ends in one that is part empty. Merging them all undoes that.
    fn plan_packing(&mut self, tiers: &Tiers, urgency: Urgency) -> Option<FastMerge> {
        let (set, latest) = (tiers.fast.runs(), Some(tiers.log.index.read().visible));
        let is_loose =
            |piece: &&Piece| piece.clip.is_some() || 4 * piece.info.end < 3 * piece.info.size();
        let loose = || set.runs.iter().flat_map(|run| &run.pieces).filter(is_loose).count();
        let is_due = urgency == Urgency::OutOfSpace && self.packed_at != latest && loose() > 1;
        is_due.then(|| {
            self.packed_at = latest;
            FastMerge {
                inputs: set.runs.iter().map(|run| run.id).collect(),
                unmerged: KeyRange::all(),
            }
        })
    }
}

fn plan(tiers: &Tiers, retention: &Retention, urgency: Urgency) -> Option<FastMerge> {
    let set = tiers.fast.unreadable.lock().movable(tiers.fast.runs());
    if let Some(Purge::Rewrite(run, piece)) =
        plan_purge(&set, retention, urgency == Urgency::OutOfSpace, &[])
    {
        return Some(FastMerge {
            inputs: vec![run.id],
            unmerged: with_neighbours(&run, &piece, retention),
        });
    }
    let inputs = plan_merge_by_size(&tiers.fast.store, &set, retention)?;
    // Any that planning left out, and that lie between them, are merged too.
    let (newest, oldest) = (set.runs[inputs.start].id, set.runs[inputs.end - 1].id);
    let mut inputs: Vec<_> =
        tiers.fast.runs().runs.iter().map(|run| run.id).skip_while(|&id| id != newest).collect();
    inputs.truncate(inputs.iter().position(|&id| id == oldest)? + 1);
    Some(FastMerge { inputs, unmerged: KeyRange::all() })
}

/// An extent takes a whole segment however little is left in it, so those that shrink are rewritten together.
fn with_neighbours(run: &Run, first: &Piece, retention: &Retention) -> KeyRange {
    let awaits = |piece: &&Piece| {
        retention
            .range_deletes
            .overlapping_after(piece.keys(), piece.awaited_after())
            .next()
            .is_some()
    };
    let later = run.pieces.iter().filter(|piece| piece.keys().start > first.keys().start);
    let last = later.take_while(awaits).last().unwrap_or(first);
    KeyRange { start: first.keys().start.clone(), end: last.keys().end.clone() }
}

impl FastMerge {
    fn merge_slice(&mut self, tiers: &Tiers) -> Result<(), Halt> {
        let mut slice =
            SliceRewrite::open(tiers, self.unmerged.clone(), |run| self.inputs.contains(&run));
        let mut end = slice.range.end.clone();
        while let Some(key) = slice.peek(tiers)? {
            let is_too_long = slice.is_too_long();
            let rows = slice.take(tiers, &key);
            if is_too_long || !slice.keep(tiers, &key, &rows)? {
                end = Key::from(&key[..]);
                break;
            }
        }
        if slice.is_stuck() {
            return Err(Halt::NoRoom);
        }
        if let Some(runs) = slice.finish(tiers, &end)? {
            tiers.committer.change_fast_runs(tiers, runs, || ()).map_err(Halt::Failed)?;
        }
        self.unmerged.start = end;
        Ok(())
    }
}
