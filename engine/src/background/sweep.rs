//! Clearing away what range deletes hide, so that they can be retired.
//!
//! A range delete only records its range. Here the cache and the index are swept; the mergers
//! purge the runs.

use std::ops::ControlFlow;

use crate::ids::{RunsCommit, Seq};
use crate::keys::KeyRange;
use crate::tiers::{Destination, Eviction, Tiers, evict};

const KEYS_PER_STEP: usize = 4096;

#[derive(Default)]
pub(super) struct Sweeper {
    /// The index holds nothing that the range deletes up to here hide.
    swept: Seq,
    /// What is left to sweep for the commit after that.
    under_way: Option<(Seq, Vec<KeyRange>)>,
    /// The state in which nothing more could be retired.
    examined: (Seq, [RunsCommit; 2]),
}

impl Sweeper {
    /// No demotion or spill may be under way: its batch would not be swept.
    pub(super) fn step(&mut self, tiers: &Tiers) -> bool {
        let retention = tiers.retention();
        let deletes = &retention.range_deletes;
        let newest = deletes.iter().map(|delete| delete.seq).max().unwrap_or_default();
        if tiers.range_deletes.cache_swept() < newest {
            tiers
                .caches
                .records
                .retain(|key, cached| deletes.deleted_at(key, cached.version.seq).is_none());
            tiers.range_deletes.set_cache_swept(newest);
        }

        let mut budget = KEYS_PER_STEP;
        while budget > 0 {
            let unswept = deletes.iter().map(|delete| delete.seq).filter(|&seq| self.swept < seq);
            let next = unswept.min().filter(|&seq| seq <= retention.settled);
            let of_commit = |seq| {
                (seq, deletes.iter().filter(|d| d.seq == seq).map(|d| d.range.clone()).collect())
            };
            let Some((seq, mut ranges)) = self.under_way.take().or_else(|| next.map(of_commit))
            else {
                break;
            };
            ranges.iter_mut().for_each(|range| sweep_index(tiers, range, seq, &mut budget));
            ranges.retain(|range| !range.is_empty());
            if ranges.is_empty() {
                self.swept = seq
            } else {
                self.under_way = Some((seq, ranges))
            }
            budget = budget.saturating_sub(1);
        }

        let layers = [tiers.fast.runs(), tiers.slow.runs()];
        let commits = layers.each_ref().map(|runs| runs.commit);
        let mut worked = budget < KEYS_PER_STEP;
        if std::mem::replace(&mut self.examined, (self.swept, commits)) != self.examined {
            for delete in deletes.iter().filter(|delete| delete.seq <= self.swept) {
                let mut pieces = layers.iter().flat_map(|runs| runs.pieces_in(&delete.range));
                if !pieces.any(|piece| piece.awaits(delete)) {
                    tiers.log.index.write().retire(delete);
                    worked = true;
                }
            }
        }
        worked
    }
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
    evict(tiers, evictions, Destination::OffTheTier);
}
