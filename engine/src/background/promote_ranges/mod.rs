//! Promoting ranges: copy what the slow tier has of them into a new *oldest* fast run, and mark them
//! covered in the same commit.
//!
//! Beneath all other runs a copy can shadow no newer write, so no writer waits. The migrator also
//! demotes, and a batch is one step, so no newer version reaches the slow tier in the meantime.

mod copy;
mod queue;

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::spill::is_crowded;
use super::victims::Scorer;
use crate::Result;
use crate::fast::CoveredRange;
use crate::ids::{MigrationId, RunId};
use crate::runs::WriteError;
use crate::tiers::{Occupancy, Tiers, cover, uncover};
use copy::RangeCopy;
pub(crate) use queue::{RangeQueue, RangeRequest};

/// Where a step has left the ranges that wait.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum RangeProgress {
    NoneDue,
    Promoted,
    /// They need free segments, or fewer fast runs.
    LacksRoom,
}

pub(super) struct RangePromoter {
    queue: Arc<RangeQueue>,
    /// The latest batch had rows to write and no room for them. None is tried until there is.
    is_starved: bool,
    /// The memory that the rows of a nearly full extent took while they waited.
    extent_memory: u64,
}

impl RangePromoter {
    pub(super) fn new(tiers: &Tiers, queue: Arc<RangeQueue>) -> Self {
        Self { queue, is_starved: false, extent_memory: tiers.budget.fast.extent_size }
    }

    /// Copies and commits one batch, if one is due.
    pub(super) fn step(&mut self, tiers: &Tiers, occupancy: &Occupancy) -> Result<RangeProgress> {
        if !self.queue.is_due(tiers) || tiers.log.index.read().is_ingesting() {
            return Ok(RangeProgress::NoneDue);
        }
        let most_extents = room_for_copies(tiers, occupancy);
        if (self.is_starved && most_extents == 0) || tiers.log.space.lock().room_for_runs() == 0 {
            let batch = (tiers.budget.range_promotions / 2).min(RangeCopy::most_bytes(tiers));
            let batch = tiers.log.geometry.segments_for(batch);
            want_segments(tiers, if occupancy.is_above_high() { 0 } else { batch });
            return Ok(RangeProgress::LacksRoom);
        }
        let _span = tracing::info_span!("range promotion").entered();
        match self.promote_batch(tiers, most_extents) {
            Err(WriteError::Failed(error)) => return Err(error),
            // The filesystem has refused the room that there seemed to be.
            Err(WriteError::NoRoom) => self.give_up(tiers),
            Ok(()) if self.queue.is_empty() => want_segments(tiers, 0),
            Ok(()) => {}
        }
        Ok(RangeProgress::Promoted)
    }

    /// Forgets the ranges that wait. Those that are still hot will be asked for again.
    pub(super) fn give_up(&mut self, tiers: &Tiers) {
        self.queue.clear(tiers);
        self.is_starved = false;
        want_segments(tiers, 0);
    }

    fn promote_batch(&mut self, tiers: &Tiers, most_extents: usize) -> Result<(), WriteError> {
        let mut requests = self.queue.take(tiers, self.extent_memory);
        requests.retain(|request| tiers.keyspaces.takes_promotions(&request.keys.start));
        requests.sort_by(|a, b| a.keys.start.cmp(&b.keys.start));
        let memory: u64 = requests.iter().map(|request| request.held.memory()).sum();
        let (mut copy, mut requests) = (RangeCopy::new(tiers, most_extents), requests.into_iter());
        let mut unfinished = None;
        while unfinished.is_none()
            && let Some(request) = requests.next()
        {
            unfinished = copy.add(request)?;
        }
        let is_whole = unfinished.is_none();
        self.queue.put_back(tiers, unfinished.into_iter().chain(requests));
        self.is_starved = copy.is_starved;

        let (written, ranges) = copy.finish()?;
        let run = written.into_run(RunId(tiers.ids.draw()), MigrationId::default());
        let (rows, stored) = (run.sum(|it| it.key_count()), run.sum(|it| it.end));
        let extent_size = tiers.budget.fast.extent_size;
        if is_whole && 2 * stored > extent_size {
            let fitting = memory as f64 * 0.95 * extent_size as f64 / stored as f64;
            self.extent_memory = (fitting as u64).max(extent_size / 2);
        }
        tracing::info!(ranges = ranges.len(), rows, "promoted ranges");
        tiers.counters.promoted.add(rows);
        if rows > 0 {
            let runs = tiers.fast.runs().runs.iter().cloned().chain([run.into()]).collect();
            tiers.committer.change_fast_runs(tiers, runs, || cover_within_limit(tiers, ranges))?;
        } else if !ranges.is_empty() {
            cover_within_limit(tiers, ranges);
            tiers.checkpoint(0)?;
        }
        Ok(())
    }
}

/// In extents. What a merge of all runs needs must stay free.
fn room_for_copies(tiers: &Tiers, occupancy: &Occupancy) -> usize {
    if occupancy.is_above_high() || is_crowded(tiers) {
        return 0;
    }
    tiers.log.space.lock().room_for_spill().saturating_sub(occupancy.runs.runs + 1)
}

fn want_segments(tiers: &Tiers, count: usize) {
    if tiers.ranges.wanted_segments.swap(count, Ordering::Relaxed) != count {
        tiers.rebalance();
    }
}

/// If the table then takes too much memory, the coldest ranges are uncovered. Their rows stay until
/// a demotion finds them cold.
fn cover_within_limit(tiers: &Tiers, ranges: Vec<CoveredRange>) {
    cover(tiers, ranges);
    let (coverage, limit) = (tiers.fast.coverage(), tiers.budget.coverage);
    if coverage.memory() <= limit {
        return;
    }
    let (scorer, mut memory) = (Scorer::new(tiers), coverage.memory());
    let mut ranked: Vec<_> = coverage
        .ranges()
        .iter()
        .map(|range| (scorer.score_table_entry(range), &range.keys))
        .collect();
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    let is_over = |keys: &&_| {
        let left = memory - CoveredRange::memory_for(keys);
        std::mem::replace(&mut memory, left) > limit / 16 * 15
    };
    let mut coldest: Vec<_> = ranked.into_iter().map(|it| it.1).take_while(is_over).collect();
    coldest.sort_by_key(|keys| &keys.start);
    uncover(tiers, coldest.into_iter().cloned());
}
