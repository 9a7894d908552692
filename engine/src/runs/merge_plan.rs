//! Choosing what to merge.

use std::ops::Range;
use std::sync::Arc;

use super::extent_info::ExtentInfo;
use super::{Codec, Merge, Run, RunSet, RunStore};
use crate::ids::RunId;
use crate::keys::Retention;

/// What the smallest merge costs, in random reads. It has its commit to make.
const LEAST_COST: u64 = 64;

/// Why a merge is being asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Urgency {
    Routine,
    /// A write is about to be refused: any space at all is worth a merge of everything.
    OutOfSpace,
}

/// The runs that a merge may choose from.
struct MergeCandidates<'a> {
    set: &'a RunSet,
    sizes: Vec<u64>,
    excluded: &'a [RunId],
    fan_in: usize,
}

impl MergeCandidates<'_> {
    fn is_allowed(&self, runs: &Range<usize>) -> bool {
        self.set.runs[runs.clone()].iter().all(|run| !self.excluded.contains(&run.id))
    }

    fn size(&self, runs: &Range<usize>) -> u64 {
        self.sizes[runs.clone()].iter().sum()
    }

    /// Of the adjacent runs that `is_wanted` accepts, those with the least to rewrite for each run
    /// that the merge does away with.
    fn cheapest(&self, is_wanted: impl Fn(&Range<usize>) -> bool) -> Option<Range<usize>> {
        let count = self.sizes.len();
        (0..count)
            .flat_map(|start| {
                (start + 2..=count.min(start + self.fan_in)).map(move |end| start..end)
            })
            .filter(|runs| self.is_allowed(runs) && is_wanted(runs))
            .min_by_key(|runs| self.size(runs) / (runs.len() as u64 - 1))
    }

    /// Those whose merge the reads that have been wasted on them would have paid for. Scans will
    /// soon pay for all of a slow tier, so a merge of much of it waits for that, and is not written twice.
    fn paid_for(&self, store: &RunStore) -> Option<Range<usize>> {
        let gaps = self.sizes.len().saturating_sub(1).max(1) as u64;
        let paid_a_run = store.wasted.get().saturating_mul(store.shape.read_cost) / gaps;
        let is_paid = |runs: &Range<usize>| {
            self.size(runs).max(LEAST_COST * store.shape.read_cost)
                <= paid_a_run.saturating_mul(runs.len() as u64 - 1)
        };
        let all = Some(0..self.sizes.len()).filter(|all| all.len() > 1 && self.is_allowed(all));
        let most = match &all {
            Some(all) if store.shape.seeks_are_dear && store.wasted.are_mostly_by_scans() => {
                self.size(all) / 4
            }
            _ => u64::MAX,
        };
        all.filter(is_paid)
            .or_else(|| self.cheapest(|runs| is_paid(runs) && self.size(runs) <= most))
    }

    /// Every byte must end up in a much larger run, so that it is rewritten only a few times.
    fn are_of_like_size(&self, runs: &Range<usize>) -> bool {
        2 * self.size(runs) >= self.fan_in.max(3) as u64 * self.largest(runs)
    }

    fn largest(&self, runs: &Range<usize>) -> u64 {
        self.sizes[runs.clone()].iter().copied().max().unwrap_or(0)
    }

    /// The oldest of their size, if that can be: a small run beneath a large one is never merged by size.
    fn oldest_of_like_size(&self) -> Option<Range<usize>> {
        let strands_none = |runs: &Range<usize>| {
            self.sizes.get(runs.end).is_none_or(|&older| older > 2 * self.largest(runs))
        };
        self.cheapest(|runs| self.are_of_like_size(runs) && strands_none(runs))
            .or_else(|| self.cheapest(|runs| self.are_of_like_size(runs)))
    }

    /// The oldest Snappy run that is due, with those next to it that are due too.
    fn to_recompress(&self) -> Option<Range<usize>> {
        let is_due = |at: &usize| {
            let run = &self.set.runs[*at];
            run.codec == Codec::Snappy
                && self.set.is_past_migration(run)
                && !self.excluded.contains(&run.id)
        };
        let oldest = (0..self.sizes.len()).rfind(is_due)?;
        Some((0..=oldest).rev().take_while(is_due).take(self.fan_in).last()?..oldest + 1)
    }
}

/// No merge takes a run that is `excluded`, or reaches across it. Unless `may_recompress`,
/// Snappy runs wait for a merge that is due for another reason.
pub(crate) fn plan_merge(
    store: &Arc<RunStore>,
    set: &RunSet,
    urgency: Urgency,
    may_recompress: bool,
    retention: &Retention,
    excluded: &[RunId],
) -> Option<Merge> {
    let sizes = set.runs.iter().map(|run| run.size()).collect();
    let choice = MergeCandidates { set, sizes, excluded, fan_in: store.shape.fan_in };
    let everything = Some(0..set.runs.len()).filter(|all| {
        choice.is_allowed(all) && is_worth_merging_everything(set, urgency, retention)
    });
    let inputs = match urgency {
        Urgency::OutOfSpace => everything.or_else(|| choice.to_recompress()),
        Urgency::Routine => everything
            .or_else(|| choice.paid_for(store).filter(|_| store.wasted.are_mostly_by_scans()))
            // The newest run waits for a later migration, as it does to be recompressed.
            .or_else(|| choice.cheapest(|runs| runs.start > 0 && choice.are_of_like_size(runs)))
            .or_else(|| choice.paid_for(store))
            .or_else(|| choice.cheapest(|_| set.runs.len() >= store.shape.crowd()))
            .or_else(|| choice.to_recompress().filter(|_| may_recompress)),
    };
    inputs.map(|inputs| Merge::new(store, set, inputs))
}

/// For a `compact`. `None` if there is one run, and it has nothing to drop.
pub(crate) fn plan_full_merge(
    store: &Arc<RunStore>,
    set: &RunSet,
    retention: &Retention,
    excluded: &[RunId],
) -> Option<Merge> {
    let is_allowed = set.runs.iter().all(|run| !excluded.contains(&run.id));
    let is_useful =
        set.runs.len() > 1 || is_worth_merging_everything(set, Urgency::OutOfSpace, retention);
    (is_allowed && is_useful).then(|| Merge::new(store, set, 0..set.runs.len()))
}

/// For runs that need no recompressing, and that a demotion merges when space is short.
pub(crate) fn plan_merge_by_size(
    store: &RunStore,
    set: &RunSet,
    retention: &Retention,
) -> Option<Range<usize>> {
    let sizes = set.runs.iter().map(|run| run.size()).collect();
    let choice = MergeCandidates { set, sizes, excluded: &[], fan_in: store.shape.fan_in };
    let is_crowded = set.runs.len() >= store.shape.max_runs;
    (choice
        .oldest_of_like_size()
        .filter(|_| is_crowded || 2 * store.shape.fan_in <= store.shape.max_runs))
    .or_else(|| choice.cheapest(|_| is_crowded))
    .or_else(|| choice.paid_for(store))
    .or_else(|| is_mostly_droppable(set, retention).then_some(0..set.runs.len()))
}

/// The oldest run's tombstones do not count: what they hide is on another tier. Runs that promotion
/// has put beneath it do not change that.
fn is_mostly_droppable(set: &RunSet, retention: &Retention) -> bool {
    let has_originals = |run: &&Arc<Run>| run.sum(|it| it.copies) < run.sum(ExtentInfo::key_count);
    let lasting = set
        .runs
        .iter()
        .rfind(has_originals)
        .or(set.runs.last())
        .map_or(0, |oldest| 2 * oldest.sum(|extent| extent.tombstones));
    2 * set.droppable_rows(retention).saturating_sub(lasting) > set.sum(|extent| extent.rows)
}

/// Rows that are merely overwritten are left to the survey, which finds where they are.
fn is_worth_merging_everything(set: &RunSet, urgency: Urgency, retention: &Retention) -> bool {
    let (droppable, rows) = (set.droppable_rows(retention), set.sum(|extent| extent.rows));
    let may_shrink = |info: &ExtentInfo| {
        let cannot_be_surveyed = !info.is_paged() && set.runs.len() > 1;
        cannot_be_surveyed || (info.expiring > 0 && info.first_expiry <= retention.horizon)
    };
    match urgency {
        Urgency::OutOfSpace => {
            droppable > 0 || set.extents().any(|extent| may_shrink(&extent.info))
        }
        Urgency::Routine => 2 * droppable > rows,
    }
}
