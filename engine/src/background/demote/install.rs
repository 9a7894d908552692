//! Committing a demotion.

use std::sync::Arc;

use crate::Result;
use crate::background::Merger;
use crate::ids::{MigrationId, RunId};
use crate::keys::{Key, KeyRange};
use crate::runs::{Run, Written};
use crate::tiers::{Along, Evictions, Tiers, evict, uncover};

/// A run that is on the slow tier, unsynced, with its records still on the fast one.
pub(super) struct DemotedRun {
    pub(super) migration: MigrationId,
    pub(super) evictions: Evictions,
    pub(super) written: Written,
    /// Without the rows that have left, unless they are to stay as they are.
    pub(super) fast_runs: Option<Vec<Arc<Run>>>,
    /// What the fast tier will no longer answer for alone.
    pub(super) uncovered: Vec<KeyRange>,
    /// The first key that it has not dealt with.
    pub(super) end: Key,
    /// Whether any record has left, or been dropped.
    pub(super) has_moved: bool,
    pub(super) copies_dropped: u64,
}

impl DemotedRun {
    pub(super) fn install(self, tiers: &Tiers, merger: &Merger) -> Result<()> {
        let Self { migration, evictions, written, fast_runs, has_moved, copies_dropped, .. } = self;
        uncover(tiers, self.uncovered);
        let (failed_syncs, may_append) = (written.failed_syncs, fast_runs.is_some());
        let run = written.into_run(RunId(tiers.ids.draw()), migration);
        let (keys, rows) = (evictions.len(), run.sum(|extent| extent.rows));
        let leave = || evict(tiers, evictions.iter());
        match (rows, fast_runs) {
            (0, Some(runs)) => tiers.committer.change_fast_runs(tiers, runs, leave)?,
            (0, None) if !has_moved => return Ok(()),
            (0, None) => {
                leave();
                tiers.checkpoint(0)?;
            }
            (_, fast_runs) => {
                merger.recompression.start(tiers.wakers.has_threads, run.size());
                let mut growing = tiers.slow.growing.lock();
                let add = |runs: &mut Vec<_>| {
                    *growing = Some(add_run(runs, run, growing.filter(|_| may_append)))
                };
                let along = fast_runs.map_or(Along::Nothing, Along::FastRuns);
                tiers.committer.change_runs(tiers, failed_syncs, add, along, leave)?;
            }
        }
        tiers.counters.demotions.add(1);
        tiers.counters.demoted.add(rows);
        tiers.counters.evicted.add(copies_dropped);
        tracing::info!(keys, rows, "demoted a run");
        Ok(())
    }
}

/// The slices of one pass through the keys make one run. Returns the id of the run that has it.
fn add_run(runs: &mut Vec<Arc<Run>>, run: Run, growing: Option<RunId>) -> RunId {
    let follows = |newest: &&mut Arc<Run>| {
        let ends = newest.pieces.last().zip(run.pieces.first());
        (Some(newest.id), newest.migration) == (growing, run.migration)
            && ends.is_some_and(|(last, first)| last.keys().end <= first.keys().start)
    };
    match runs.first_mut().filter(follows) {
        Some(newest) => Arc::make_mut(newest).pieces.extend(run.pieces),
        None => runs.insert(0, run.into()),
    }
    runs[0].id
}
