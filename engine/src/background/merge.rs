//! Merging the slow tier's runs, and rewriting the pieces of them that are mostly dead.

use std::sync::Arc;

use parking_lot::Mutex;

use super::reclaim::{Finding, Reclaimer, Shadows, Tolerance};
use super::{Deferral, SpaceWait};
use crate::ids::RunId;
use crate::runs::{
    Extent, Merge, MergedSlice, Piece, Purge, Run, Urgency, WriteError, Written, plan_full_merge,
    plan_merge, plan_purge, replace_pieces, rewrite,
};
use crate::tiers::{Along, SpaceState, Tiers};
use crate::{Error, Result};

pub(crate) struct Merger {
    jobs: Mutex<MergeJobs>,
    /// While batches follow one another closely their runs will soon be merged, so recompressing
    /// each by itself would only write it once more.
    pub(super) recompression: Deferral,
    /// So that looking for dead space takes little of the time, however much is written.
    pub(super) next_survey: Deferral,
}

struct MergeJobs {
    /// The last is under way. Any before it are larger, and have paused to let it by.
    merges: Vec<Merge>,
    /// Runs with a damaged block. They stay as they are, so that its keys stay errors.
    unreadable: Vec<RunId>,
    /// The state in which a merge ran out of space. None is tried until that changes.
    starved_at: Option<SpaceState>,
    reclaimer: Reclaimer,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Goal {
    Upkeep {
        may_recompress: bool,
    },
    /// For a write that would be refused.
    Room,
    OneRun,
}

impl Merger {
    pub(super) fn new(tiers: &Tiers) -> Self {
        let (merges, unreadable, starved_at) = Default::default();
        let jobs = MergeJobs { merges, unreadable, starved_at, reclaimer: Reclaimer::new(tiers) };
        Self {
            jobs: jobs.into(),
            recompression: Deferral::default(),
            next_survey: Deferral::default(),
        }
    }

    /// Writes about one extent. Returns false if there is nothing to merge.
    pub(crate) fn step(&self, tiers: &Tiers, urgency: Urgency) -> Result<bool> {
        let goal = match urgency {
            Urgency::Routine => Goal::Upkeep { may_recompress: !self.recompression.is_in_force() },
            Urgency::OutOfSpace => Goal::Room,
        };
        self.jobs.lock().step(tiers, goal, &self.next_survey)
    }

    /// Takes a step, if there are too many runs to add another.
    pub(crate) fn step_if_crowded(&self, tiers: &Tiers) -> Result<bool> {
        let is_crowded = tiers.slow.runs().runs.len() >= tiers.slow.shape().max_runs;
        Ok(is_crowded && self.step(tiers, Urgency::Routine)?)
    }

    /// Takes a step toward more room than there was `before`. Returns false if there is none.
    pub(crate) fn find_space(
        &self,
        tiers: &Tiers,
        before: SpaceState,
        wait: &mut SpaceWait,
    ) -> Result<bool> {
        tiers.clock.confirm();
        if self.step(tiers, Urgency::OutOfSpace)? {
            return Ok(true);
        }
        tiers.health.check()?;
        tiers.slow.space.retry_growth().map_err(|error| tiers.health.failed(error))?;
        Ok(SpaceState::of(tiers) != before || wait.for_readers(tiers))
    }

    pub(super) fn abandon(&self) {
        self.jobs.lock().merges.clear();
    }

    /// Runs that come meanwhile are left for later, so that it ends however busy the store is.
    pub(super) fn compact(&self, tiers: &Tiers) -> Result<()> {
        let health = &tiers.health;
        let any_left =
            |ids: &[RunId]| tiers.slow.runs().runs.iter().any(|run| ids.contains(&run.id));
        let before: Vec<_> = tiers.slow.runs().runs.iter().map(|run| run.id).collect();
        let mut wait = SpaceWait::default();
        while any_left(&before) {
            let space_state = SpaceState::of(tiers);
            let has_worked = self.jobs.lock().step(tiers, Goal::OneRun, &self.next_survey)?;
            // In this order, because the merger's thread can end the starving when space comes.
            let is_starved = self.jobs.lock().starved_at.is_some();
            if has_worked || SpaceState::of(tiers) != space_state {
                continue;
            }
            if !is_starved {
                break;
            }
            if !self.find_space(tiers, space_state, &mut wait)? {
                return Err(tiers.why_full());
            }
        }
        // A merge has dropped what the fast tier hides, but a run that needed none may have some.
        self.jobs.lock().reclaimer.demand_pass(tiers, Tolerance::Nothing);
        let is_surveying = || self.jobs.lock().reclaimer.is_in_pass();
        let upkeep = Goal::Upkeep { may_recompress: false };
        while is_surveying() && self.jobs.lock().step(tiers, upkeep, &self.next_survey)? {}
        health.check()?;
        let unreadable = self.jobs.lock().unreadable.clone();
        if any_left(&unreadable) { health.check_damage() } else { Ok(()) }
    }
}

impl MergeJobs {
    fn step(&mut self, tiers: &Tiers, goal: Goal, next_survey: &Deferral) -> Result<bool> {
        if tiers.committer.confirm_again(tiers)? {
            return Ok(true);
        }
        self.starved_at.take_if(|then| *then != SpaceState::of(tiers));
        if tiers.health.is_resting() || self.starved_at.is_some() {
            return Ok(false);
        }
        if self.merges.is_empty() && self.free_dead_space(tiers, goal, next_survey)? {
            return Ok(true);
        }
        let mut next = self.next_merge(tiers, goal);
        if self.merges.last().is_none_or(Merge::is_between_slices) {
            self.merges.extend(next.take());
        }
        let Some(mut merge) = self.merges.pop() else {
            return Ok(
                goal == Goal::Room && self.reclaim_now(tiers, Tolerance::Nothing, next_survey)?
            );
        };
        tiers.slow.growing.lock().take_if(|run| merge.inputs.contains(run));
        let _span = match merge.inputs.len() == 1 && merge.recompressions == 1 {
            true => tracing::info_span!("recompression").entered(),
            false => tracing::info_span!("merge").entered(),
        };
        let set = tiers.slow.runs();
        let (retention, mut shadows) = match goal {
            // They take a search of the layers above for each key, and hold the fast runs meanwhile.
            Goal::Upkeep { .. } => (tiers.retention(), None),
            Goal::Room | Goal::OneRun => {
                let (retention, shadows) =
                    Shadows::over(tiers, &set, |run| merge.inputs.contains(&run));
                (retention, Some(shadows))
            }
        };
        let replaced_at = |key: &[u8], seq| shadows.as_mut()?.replaced_at(key, seq);
        let stepped = merge.step(&set, &retention, replaced_at, next.is_some());
        drop((set, shadows));
        match stepped {
            Ok(None) => self.merges.push(merge),
            Ok(Some(slice)) => self.merges.extend(commit_slice(tiers, merge, slice)?),
            Err(error) => {
                let inputs = std::mem::take(&mut merge.inputs);
                drop(merge);
                self.give_up(tiers, inputs, error)?;
            }
        }
        Ok(true)
    }

    /// Takes a step toward that, short of a merge. Returns false if there is none.
    fn free_dead_space(
        &mut self,
        tiers: &Tiers,
        goal: Goal,
        next_survey: &Deferral,
    ) -> Result<bool> {
        let is_urgent = !matches!(goal, Goal::Upkeep { .. });
        let purge = plan_purge(&tiers.slow.runs(), &tiers.retention(), is_urgent, &self.unreadable);
        match purge {
            Some(Purge::Drop(pieces)) => {
                replace(tiers, pieces, Vec::new(), tiers.slow.storage().failed_syncs())?
            }
            Some(Purge::Rewrite(run, piece)) => self.rewrite(tiers, run, vec![piece])?,
            None => match goal {
                // The merge will drop whatever a survey could find.
                Goal::OneRun => return Ok(false),
                Goal::Room => return self.reclaim_now(tiers, Tolerance::Little, next_survey),
                Goal::Upkeep { .. } => {
                    match self.reclaimer.step(tiers, next_survey, &self.unreadable) {
                        Finding::Nothing => return Ok(false),
                        Finding::Kept => {}
                        Finding::Dead(run, pieces) => self.rewrite(tiers, run, pieces)?,
                    }
                }
            },
        }
        Ok(true)
    }

    /// Surveys until it has something to rewrite. A survey alone does not count as work, or other
    /// threads' writes could keep whoever waits for room surveying for ever.
    fn reclaim_now(
        &mut self,
        tiers: &Tiers,
        tolerance: Tolerance,
        next_survey: &Deferral,
    ) -> Result<bool> {
        if !self.reclaimer.is_in_pass_within(tolerance) {
            self.reclaimer.demand_pass(tiers, tolerance);
        }
        loop {
            match self.reclaimer.step(tiers, next_survey, &self.unreadable) {
                Finding::Dead(run, pieces) => {
                    return self.rewrite(tiers, run, pieces).map(|()| true);
                }
                _ if self.reclaimer.is_in_pass() => {}
                _ => return Ok(false),
            }
        }
    }

    fn rewrite(&mut self, tiers: &Tiers, run: Arc<Run>, pieces: Vec<Piece>) -> Result<()> {
        let _span = tracing::info_span!("merge").entered();
        let (set, id) = (tiers.slow.runs(), run.id);
        let (retention, mut shadows) = Shadows::over(tiers, &set, |other| other == id);
        let replaced_at = |key: &[u8], seq| shadows.replaced_at(key, seq);
        let written = rewrite(&tiers.slow.store, &set, (&run, &pieces), &retention, replaced_at);
        drop((set, shadows, run));
        match written {
            Ok(Written { extents, failed_syncs, .. }) => {
                self.reclaimer.keep(&extents);
                replace(tiers, pieces, extents, failed_syncs)
            }
            // Later pieces may need less.
            Err(WriteError::NoRoom) if self.reclaimer.pass_over(&pieces) => Ok(()),
            Err(error) => self.give_up(tiers, vec![id], error),
        }
    }

    /// Sees to it that the same failure is not met again at once.
    fn give_up(&mut self, tiers: &Tiers, inputs: Vec<RunId>, error: WriteError) -> Result<()> {
        match error {
            WriteError::NoRoom => self.starved_at = Some(SpaceState::of(tiers)),
            WriteError::Failed(error @ Error::Damaged { .. }) => {
                let runs = tiers.slow.runs();
                let site = runs.site_of(&error);
                self.unreadable.extend(site.map_or(inputs, |run| vec![run.id]));
                tracing::error!(%error, "a run is left out of merges");
                tiers.health.found_damage(error);
            }
            WriteError::Failed(error) => return Err(tiers.health.failed(error)),
        }
        Ok(())
    }

    /// A merge to start. A long one lets much smaller ones by, or new runs would pile up behind it
    /// and stop migration.
    fn next_merge(&self, tiers: &Tiers, goal: Goal) -> Option<Merge> {
        let under_way =
            self.merges.iter().flat_map(|merge| merge.inputs.iter().chain([&merge.output]));
        let excluded: Vec<_> = under_way.chain(&self.unreadable).copied().collect();
        let (store, set, retention) = (&tiers.slow.store, tiers.slow.runs(), tiers.retention());
        let next = match goal {
            Goal::OneRun => plan_full_merge(store, &set, &retention, &excluded),
            Goal::Room => plan_merge(store, &set, Urgency::OutOfSpace, true, &retention, &excluded),
            Goal::Upkeep { may_recompress } => {
                let may_recompress = may_recompress && self.merges.is_empty();
                plan_merge(store, &set, Urgency::Routine, may_recompress, &retention, &excluded)
            }
        }?;
        self.merges.last().is_none_or(|current| next.size < current.size / 3).then_some(next)
    }
}

fn replace(tiers: &Tiers, old: Vec<Piece>, new: Vec<Arc<Extent>>, failed_syncs: u64) -> Result<()> {
    tracing::info!(before = old.len(), after = new.len(), "freed dead space");
    let change = move |runs: &mut Vec<_>| replace_pieces(runs, &old, new);
    tiers.committer.change_runs(tiers, failed_syncs, change, Along::Nothing, || ())?;
    tiers.wakers.migrator.wake();
    Ok(())
}

/// Returns the merge unless it has ended.
fn commit_slice(tiers: &Tiers, merge: Merge, slice: MergedSlice) -> Result<Option<Merge>> {
    let is_last = slice.ends_the_merge();
    tiers.committer.change_runs(
        tiers,
        slice.written.failed_syncs,
        |runs| slice.apply(runs),
        Along::Nothing,
        || (),
    )?;
    tiers.wakers.migrator.wake();
    if !is_last {
        return Ok(Some(merge));
    }
    tiers.slow.store.wasted.write_off(merge.inputs.len() - 1, tiers.slow.runs().runs.len());
    tiers.counters.merges.add((merge.inputs.len() > 1).into());
    tiers.counters.recompressions.add(merge.recompressions);
    tracing::info!(runs = merge.inputs.len(), recompressed = merge.recompressions, "merged");
    Ok(None)
}
