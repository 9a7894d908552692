//! Clearing away what range deletes hide, so that they can be retired.
//!
//! A range delete only records its range. Here the cache and the index are swept; the mergers
//! purge the runs.

use std::ops::ControlFlow;

use crate::heat::Tick;
use crate::ids::{RunsCommit, Seq};
use crate::keys::{KeyRange, Retention};
use crate::runs::Urgency;
use crate::tiers::{Eviction, Tiers, evict};

const KEYS_PER_STEP: usize = 4096;
/// A sweep visits the whole cache. Each access or commit since the last pays for this many bytes of
/// it, and a cache as small as the second figure needs no paying for.
const CACHE_BYTES_PAID: (u64, u64) = (256, 256 << 10);

#[derive(Default)]
pub(super) struct Sweeper {
    /// The index holds nothing that the range deletes up to here hide.
    swept: Seq,
    /// What is left to sweep for the commit after that.
    under_way: Option<(Seq, Vec<KeyRange>)>,
    cache_swept_at: Tick,
    /// With these runs, no more of the range deletes up to here could be retired.
    examined: (Seq, [RunsCommit; 2]),
}

impl Sweeper {
    /// No demotion or spill may be under way: its batch would not be swept.
    pub(super) fn step(&mut self, tiers: &Tiers, urgency: Urgency) -> bool {
        let retention = tiers.retention();
        let commits =
            retention.range_deletes.newest().0.saturating_sub(tiers.range_deletes.cache_swept().0);
        let paid =
            |(each, free)| (tiers.heat.now().since(self.cache_swept_at) + commits) * each + free;
        if commits > 0
            && (urgency == Urgency::OutOfSpace
                || paid(CACHE_BYTES_PAID) >= tiers.caches.records.memory())
        {
            sweep_cache(tiers, &retention);
            self.cache_swept_at = tiers.heat.now();
        }
        self.sweep_next_commits(tiers, &retention) | self.retire(tiers, &retention)
    }

    fn sweep_next_commits(&mut self, tiers: &Tiers, retention: &Retention) -> bool {
        let (mut budget, last) =
            (KEYS_PER_STEP, retention.settled.min(retention.range_deletes.newest()));
        let next = |swept| tiers.log.index.read().directives().commit_after(swept);
        while budget > 0
            && self.swept < last
            && let Some((seq, mut ranges)) = self.under_way.take().or_else(|| next(self.swept))
            && seq <= last
        {
            while let Some(range) = ranges.last_mut().filter(|_| budget > 0) {
                sweep_index(tiers, range, seq, &mut budget);
                ranges.pop_if(|range| range.is_empty());
                budget = budget.saturating_sub(1);
            }
            if ranges.is_empty() { self.swept = seq } else { self.under_way = Some((seq, ranges)) }
        }
        budget < KEYS_PER_STEP
    }

    fn retire(&mut self, tiers: &Tiers, retention: &Retention) -> bool {
        let layers = [tiers.fast.runs(), tiers.slow.runs()];
        let (last, commits) = (
            self.swept.min(tiers.range_deletes.cache_swept()),
            layers.each_ref().map(|runs| runs.commit),
        );
        let after = match std::mem::replace(&mut self.examined, (last, commits)) {
            (examined, before) if before == commits => examined,
            _ => Seq(0),
        };
        if after >= last {
            return false;
        }
        let (all, mut has_retired) = (KeyRange::all(), false);
        for delete in retention.range_deletes.overlapping_after(&all, after) {
            let mut pieces = layers.iter().flat_map(|runs| runs.pieces_in(&delete.range));
            if delete.seq <= last && !pieces.any(|piece| piece.awaited_after() < delete.seq) {
                tiers.log.index.write().retire(delete);
                has_retired = true;
            }
        }
        has_retired
    }
}

/// No range delete may be retired before this has been done for it.
pub(super) fn sweep_cache(tiers: &Tiers, Retention { range_deletes, .. }: &Retention) {
    let records = &tiers.caches.records;
    records.retain(|key, cached| range_deletes.deleted_at(key, cached.version.seq).is_none());
    tiers.range_deletes.set_cache_swept(range_deletes.newest());
}

/// Removes the versions older than `seq`, and moves `range` past the keys that it has seen.
fn sweep_index(tiers: &Tiers, range: &mut KeyRange, seq: Seq, budget: &mut usize) {
    let mut evictions = Vec::new();
    tiers.log.visit_index(range, |_, key, entry| {
        let Some(left) = budget.checked_sub(1) else { return ControlFlow::Break(()) };
        *budget = left;
        let hidden = entry().visible_at(Seq(seq.0 - 1));
        evictions.extend(hidden.map(|newest| Eviction::new(key, newest.version.seq)));
        ControlFlow::Continue(())
    });
    evict(tiers, evictions);
}
