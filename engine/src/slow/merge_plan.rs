//! Choosing what to merge.

use std::ops::Range;

use super::{Claim, Codec, Merge, Run, RunSet, SlowTier};
use crate::base::{Retention, RunId};

/// Why a merge is being asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Urgency {
    Routine,
    /// A write is about to be refused: any space at all is worth a merge of everything.
    OutOfSpace,
}

impl RunSet {
    /// Whether a later migration has come since the run's.
    pub(super) fn is_past_migration(&self, run: &Run) -> bool {
        self.runs.iter().any(|other| other.migration > run.migration)
    }

    /// The rows that a merge of everything would surely drop, with those that they hide.
    fn droppable_rows(&self, retention: &Retention) -> u64 {
        self.sum(|extent| {
            let is_unpinned =
                retention.snapshots.first().is_none_or(|&oldest| oldest >= extent.newest);
            let is_expired = extent.last_expiry <= retention.horizon;
            u64::from(is_unpinned) * (2 * extent.tombstones + extent.old_rows)
                + u64::from(is_expired) * extent.expiring
        })
    }
}

impl SlowTier {
    /// No merge takes a run that is `unreadable`, or reaches across it.
    pub(crate) fn plan_merge(
        &self,
        urgency: Urgency,
        retention: &Retention,
        unreadable: &[RunId],
    ) -> Option<Merge> {
        let set = self.runs();
        let sizes: Vec<_> = set.runs.iter().map(|run| run.size()).collect();
        let is_readable = |runs: &Range<usize>| {
            set.runs[runs.clone()].iter().all(|run| !unreadable.contains(&run.id))
        };
        let windows = |len: usize, first: usize| {
            (first..(sizes.len() + 1).saturating_sub(len))
                .map(move |at| at..at + len)
                .filter(is_readable)
        };
        let total = |runs: &Range<usize>| sizes[runs.clone()].iter().sum::<u64>();
        let fan_in = self.shape.fan_in;

        let for_space = || {
            let worthwhile = self.is_worth_merging_everything(&set, urgency, retention);
            windows(sizes.len(), 0).next().filter(|_| worthwhile)
        };
        // Every byte must end up in a much larger run, so that it is rewritten only a few times.
        // The newest run waits for a later migration, as it does to be recompressed.
        let of_like_size = || {
            windows(fan_in, 1).find(|runs| {
                sizes[runs.clone()].iter().all(|size| size * fan_in as u64 * 3 <= total(runs) * 4)
            })
        };
        let to_thin_out = || {
            let is_crowded = sizes.len() + fan_in / 2 >= self.shape.max_runs;
            windows(fan_in, 0).filter(|_| is_crowded).min_by_key(total)
        };
        let to_recompress = || {
            let is_due = |at: &usize| {
                let run = &set.runs[*at];
                run.codec == Codec::Snappy
                    && set.is_past_migration(run)
                    && is_readable(&(*at..at + 1))
            };
            let oldest = (0..sizes.len()).rfind(is_due)?;
            Some((0..=oldest).rev().take_while(is_due).take(fan_in).last()?..oldest + 1)
        };
        let inputs = match urgency {
            Urgency::OutOfSpace => for_space(),
            Urgency::Routine => {
                for_space().or_else(of_like_size).or_else(to_thin_out).or_else(to_recompress)
            }
        };
        inputs.map(|inputs| Merge::new(self, &set, inputs))
    }

    fn is_worth_merging_everything(
        &self,
        set: &RunSet,
        urgency: Urgency,
        retention: &Retention,
    ) -> bool {
        let Some((oldest, newer)) = set.runs.split_last() else { return false };
        let (droppable, rows) = (set.droppable_rows(retention), set.sum(|extent| extent.rows));
        match urgency {
            Urgency::OutOfSpace => droppable > 0 || !newer.is_empty(),
            Urgency::Routine => {
                let is_filling = self.room(Claim::Records) < self.used() / 8;
                let may_be_shadowed: u64 = newer.iter().map(|run| run.size()).sum();
                2 * droppable > rows || (is_filling && may_be_shadowed > oldest.size() / 8)
            }
        }
    }
}
