//! Clearing away what range deletes hide, so that they can be retired.
//!
//! A range delete only records its range. Here the cache and the index are swept; the merger
//! purges the runs.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicU64, Ordering};

use super::leavers::Leaver;
use crate::base::{KeyRange, RangeDelete, Seq, SlowCommit};
use crate::fast::Index;
use crate::store::Store;

const KEYS_PER_STEP: usize = 4096;

/// Sequence numbers that readers and writers look at without a lock.
#[derive(Default)]
pub(super) struct Marks {
    /// Of the latest range delete.
    latest: AtomicU64,
    /// The cache holds nothing that the range deletes up to here hide.
    cache_swept: AtomicU64,
}

#[derive(Default)]
pub(super) struct Sweeper {
    /// The index holds nothing that the range deletes up to here hide.
    swept: Seq,
    /// What is left to sweep for the commit after that.
    under_way: Option<(Seq, Vec<KeyRange>)>,
    /// The state in which nothing more could be retired.
    examined: (Seq, SlowCommit),
}

impl Store {
    /// Call with the index held, before the delete is visible. It takes over from the earlier ones
    /// that it covers, so that trimming a queue again and again leaves only one.
    pub(crate) fn notice_range_delete(&self, index: &mut Index, range: &KeyRange, seq: Seq) {
        let newest_snapshot = self.snapshots.newest();
        let is_superseded = |older: &&RangeDelete| {
            older.seq < seq
                && range.covers(&older.range)
                && newest_snapshot.is_none_or(|snapshot| snapshot < older.seq)
        };
        let superseded: Vec<_> = index
            .directives()
            .range_deletes()
            .overlapping(range)
            .filter(is_superseded)
            .cloned()
            .collect();
        superseded.iter().for_each(|older| index.retire(older));
        self.migration.range_deletes.latest.fetch_max(seq.0, Ordering::SeqCst);
        self.wakers.wake_all();
    }

    /// A snapshot from before a range delete is what keeps its space from coming back.
    pub(crate) fn notice_released_snapshot(&self, seq: Seq) {
        if seq < self.latest_range_delete() {
            self.wakers.wake_all();
        }
    }

    pub(crate) fn notice_recovered_range_deletes(&self) {
        let latest = self.retention().range_deletes.iter().map(|delete| delete.seq.0).max();
        self.migration.range_deletes.latest.store(latest.unwrap_or(0), Ordering::SeqCst);
        self.migration.range_deletes.cache_swept.store(latest.unwrap_or(0), Ordering::SeqCst);
    }

    pub(super) fn latest_range_delete(&self) -> Seq {
        Seq(self.migration.range_deletes.latest.load(Ordering::Relaxed))
    }

    /// While this is true, a cache hit has to be checked against the range deletes.
    #[inline]
    pub(crate) fn cache_may_hold_deleted(&self) -> bool {
        let Marks { latest, cache_swept } = &self.migration.range_deletes;
        cache_swept.load(Ordering::SeqCst) < latest.load(Ordering::SeqCst)
    }

    /// No demotion may be under way: its batch would not be swept.
    pub(super) fn sweep_step(&self, sweeper: &mut Sweeper) -> bool {
        let retention = self.retention();
        let deletes = &retention.range_deletes;
        let newest = deletes.iter().map(|delete| delete.seq).max().unwrap_or_default();
        if self.migration.range_deletes.cache_swept.load(Ordering::SeqCst) < newest.0 {
            self.cache.retain(|key, cached| deletes.deleted_at(key, cached.version.seq).is_none());
            self.migration.range_deletes.cache_swept.store(newest.0, Ordering::SeqCst);
        }

        let mut budget = KEYS_PER_STEP;
        while budget > 0 {
            let unswept =
                deletes.iter().map(|delete| delete.seq).filter(|&seq| sweeper.swept < seq);
            let next = unswept.min().filter(|&seq| seq <= retention.settled);
            let of_commit = |seq| {
                (seq, deletes.iter().filter(|d| d.seq == seq).map(|d| d.range.clone()).collect())
            };
            let Some((seq, mut ranges)) = sweeper.under_way.take().or_else(|| next.map(of_commit))
            else {
                break;
            };
            ranges.iter_mut().for_each(|range| self.sweep_index(range, seq, &mut budget));
            ranges.retain(|range| !range.is_empty());
            if ranges.is_empty() {
                sweeper.swept = seq
            } else {
                sweeper.under_way = Some((seq, ranges))
            }
            budget = budget.saturating_sub(1);
        }

        let runs = self.slow.runs();
        let mut worked = budget < KEYS_PER_STEP;
        if std::mem::replace(&mut sweeper.examined, (sweeper.swept, runs.commit))
            != sweeper.examined
        {
            for delete in deletes.iter().filter(|delete| delete.seq <= sweeper.swept) {
                if !runs.extents_in(&delete.range).any(|extent| extent.awaits(delete)) {
                    self.fast.index.write().retire(delete);
                    worked = true;
                }
            }
        }
        worked
    }

    /// Removes the versions older than `seq`, and moves `range` past the keys that it has seen.
    fn sweep_index(&self, range: &mut KeyRange, seq: Seq, budget: &mut usize) {
        let mut leavers = Vec::new();
        self.visit_index(range, |_, key, entry| {
            let Some(left) = budget.checked_sub(1) else { return ControlFlow::Break(()) };
            *budget = left;
            let hidden = entry().visible_at(Seq(seq.0 - 1));
            leavers.extend(hidden.map(|newest| Leaver::new(key, newest.version.seq)));
            ControlFlow::Continue(())
        });
        self.remove_from_index(leavers);
    }
}
