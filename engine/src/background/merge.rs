//! Merging the slow tier's runs, and purging what range deletes hide in them.

use parking_lot::Mutex;

use super::{Deferral, SpaceWait};
use crate::ids::RunId;
use crate::keys::Retention;
use crate::runs::{
    Merge, MergedSlice, Purge, Urgency, WriteError, plan_merge, plan_purge, replace_pieces, rewrite,
};
use crate::tiers::{Along, SpaceState, Tiers};
use crate::{Error, Result};

#[derive(Default)]
pub(crate) struct Merger {
    jobs: Mutex<MergeJobs>,
    /// While batches follow one another closely their runs will soon be merged, so recompressing
    /// each by itself would only write it once more.
    pub(super) recompression: Deferral,
}

#[derive(Default)]
struct MergeJobs {
    /// The last is under way. Any before it are larger, and have paused to let it by.
    merges: Vec<Merge>,
    /// Runs with a damaged block. They stay as they are, so that its keys stay errors.
    unreadable: Vec<RunId>,
    /// The state in which a merge ran out of space. None is tried until that changes.
    starved_at: Option<SpaceState>,
}

impl Merger {
    /// Writes about one extent. Returns false if there is nothing to merge.
    pub(crate) fn step(&self, tiers: &Tiers, urgency: Urgency) -> Result<bool> {
        self.jobs.lock().step(tiers, urgency, !self.recompression.is_in_force())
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
    pub(crate) fn compact(&self, tiers: &Tiers) -> Result<()> {
        tiers.log.disk.check_writable()?;
        let health = &tiers.health;
        health.clear();
        tiers.clock.confirm();
        let any_left =
            |ids: &[RunId]| tiers.slow.runs().runs.iter().any(|run| ids.contains(&run.id));
        let before: Vec<_> = tiers.slow.runs().runs.iter().map(|run| run.id).collect();
        let mut wait = SpaceWait::default();
        while any_left(&before) {
            let space_state = SpaceState::of(tiers);
            let has_worked = self.step(tiers, Urgency::OutOfSpace)?;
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
        health.check()?;
        let unreadable = self.jobs.lock().unreadable.clone();
        if any_left(&unreadable) { health.check_damage() } else { Ok(()) }
    }
}

impl MergeJobs {
    fn step(&mut self, tiers: &Tiers, urgency: Urgency, may_recompress: bool) -> Result<bool> {
        if tiers.committer.confirm_again(tiers)? {
            return Ok(true);
        }
        self.starved_at.take_if(|then| *then != SpaceState::of(tiers));
        if tiers.health.is_resting() || self.starved_at.is_some() {
            return Ok(false);
        }
        let retention = tiers.retention();
        let is_urgent = urgency == Urgency::OutOfSpace;
        if self.merges.is_empty()
            && let Some(purge) =
                plan_purge(&tiers.slow.runs(), &retention, is_urgent, &self.unreadable)
        {
            return self.purge(tiers, purge, &retention).map(|()| true);
        }
        let mut next = self.next_merge(tiers, urgency, may_recompress);
        if self.merges.last().is_none_or(Merge::is_between_slices) {
            self.merges.extend(next.take());
        }
        let Some(mut merge) = self.merges.pop() else { return Ok(false) };
        tiers.slow.growing.lock().take_if(|run| merge.inputs.contains(run));
        let _span = match merge.inputs.len() == 1 && merge.recompressions == 1 {
            true => tracing::info_span!("recompression").entered(),
            false => tracing::info_span!("merge").entered(),
        };
        match merge.step(&tiers.slow.runs(), &tiers.retention(), next.is_some()) {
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

    fn purge(&mut self, tiers: &Tiers, purge: Purge, retention: &Retention) -> Result<()> {
        let _span = tracing::info_span!("merge").entered();
        let (old, new, failed_syncs) = match purge {
            Purge::Drop(extents) => (extents, Vec::new(), tiers.slow.storage().failed_syncs()),
            Purge::Rewrite(run, piece) => {
                match rewrite(&tiers.slow.runs(), &run, &piece, retention) {
                    Ok(written) => (vec![piece], written.extents, written.failed_syncs),
                    Err(error) => return self.give_up(tiers, vec![run.id], error),
                }
            }
        };
        tracing::info!(extents = old.len(), "purged what range deletes hide");
        tiers.committer.change_runs(
            tiers,
            failed_syncs,
            |runs| replace_pieces(runs, &old, new),
            Along::Nothing,
            || (),
        )?;
        tiers.wakers.migrator.wake();
        Ok(())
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
    fn next_merge(&self, tiers: &Tiers, urgency: Urgency, may_recompress: bool) -> Option<Merge> {
        let under_way =
            self.merges.iter().flat_map(|merge| merge.inputs.iter().chain([&merge.output]));
        let excluded: Vec<_> = under_way.chain(&self.unreadable).copied().collect();
        let may_recompress = self.merges.is_empty() && may_recompress;
        let next = plan_merge(
            &tiers.slow.store,
            &tiers.slow.runs(),
            urgency,
            may_recompress,
            &tiers.retention(),
            &excluded,
        )?;
        self.merges.last().is_none_or(|current| next.size < current.size / 3).then_some(next)
    }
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
