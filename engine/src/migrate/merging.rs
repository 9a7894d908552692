//! Driving merges.

use super::room::Tried;
use crate::base::{Retention, RunId, Seq, SlowCommit};
use crate::slow::{Claim, Merge, Purge, Stint, Urgency, WriteError, replace_extents};
use crate::store::Store;
use crate::{Error, Result};

#[derive(Default)]
pub(super) struct Merger {
    /// The last is under way. Any before it are larger, and have paused to let it by.
    merges: Vec<Merge>,
    /// Runs with a damaged block. They stay as they are, so that its keys stay errors.
    unreadable: Vec<RunId>,
    /// The outlook with which a merge ran out of space. None is tried until that changes.
    starved_at: Option<Outlook>,
}

/// What decides whether something will fit on the slow tier.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Outlook {
    room: u64,
    runs: SlowCommit,
    oldest_snapshot: Option<Seq>,
    range_delete: Seq,
}

impl Merger {
    pub(super) fn abandon(&mut self) {
        self.merges.clear();
    }
}

impl Store {
    pub(super) fn outlook(&self) -> Outlook {
        let (room, runs) = (self.slow.room(Claim::Merge), self.slow.runs().commit);
        Outlook {
            room,
            runs,
            oldest_snapshot: self.snapshots.oldest(),
            range_delete: self.latest_range_delete(),
        }
    }

    /// Runs that come meanwhile are left for later, so that it ends however busy the store is.
    pub(crate) fn compact(&self) -> Result<()> {
        self.fast.disk.check_writable()?;
        let health = &self.migration.health;
        health.clear();
        self.snapshots.clock.confirm();
        let any_left =
            |ids: &[RunId]| self.slow.runs().runs.iter().any(|run| ids.contains(&run.id));
        let before: Vec<_> = self.slow.runs().runs.iter().map(|run| run.id).collect();
        let mut tried = Tried::default();
        while any_left(&before) {
            let outlook = self.outlook();
            let has_worked = self.merge_step(Urgency::OutOfSpace)?;
            // In this order, because the merger's thread can end the starving when space comes.
            let is_starved = self.migration.merger.lock().starved_at.is_some();
            if has_worked || self.outlook() != outlook {
                continue;
            }
            if !is_starved {
                break;
            }
            if !self.find_slow_space(outlook, &mut tried)? {
                return Err(self.why_full());
            }
        }
        health.check()?;
        let unreadable = self.migration.merger.lock().unreadable.clone();
        if any_left(&unreadable) { health.check_damage() } else { Ok(()) }
    }

    pub(super) fn merge_step(&self, urgency: Urgency) -> Result<bool> {
        let merger = &mut *self.migration.merger.lock();
        if self.confirm_again()? {
            return Ok(true);
        }
        merger.starved_at.take_if(|then| *then != self.outlook());
        if self.migration.health.is_resting() || merger.starved_at.is_some() {
            return Ok(false);
        }
        let retention = self.retention();
        let is_urgent = urgency == Urgency::OutOfSpace;
        if merger.merges.is_empty()
            && let Some(purge) = self.slow.plan_purge(&retention, is_urgent, &merger.unreadable)
        {
            return self.purge(merger, purge, &retention).map(|()| true);
        }
        let mut next = self.next_merge(merger, urgency);
        if merger.merges.last().is_none_or(Merge::is_between_stints) {
            merger.merges.extend(next.take());
        }
        let Some(mut merge) = merger.merges.pop() else { return Ok(false) };
        let _span = match merge.inputs.len() == 1 && merge.recompressions == 1 {
            true => tracing::info_span!("recompression").entered(),
            false => tracing::info_span!("merge").entered(),
        };
        match merge.step(&self.slow, &self.retention(), next.is_some()) {
            Ok(None) => merger.merges.push(merge),
            Ok(Some(stint)) => merger.merges.extend(self.commit_stint(merge, stint)?),
            Err(error) => {
                let inputs = std::mem::take(&mut merge.inputs);
                drop(merge);
                self.give_up(merger, inputs, error)?;
            }
        }
        Ok(true)
    }

    fn purge(&self, merger: &mut Merger, purge: Purge, retention: &Retention) -> Result<()> {
        let _span = tracing::info_span!("merge").entered();
        let (old, new, failed_syncs) = match purge {
            Purge::Drop(extents) => (extents, Vec::new(), self.slow.medium.failed_syncs()),
            Purge::Rewrite(run, extent) => match self.slow.rewrite(&run, &extent, retention) {
                Ok(written) => (vec![extent.info.id], written.extents, written.failed_syncs),
                Err(error) => return self.give_up(merger, vec![run.id], error),
            },
        };
        tracing::info!(extents = old.len(), "purged what range deletes hide");
        self.change_runs(failed_syncs, |runs| replace_extents(runs, &old, new), None, || ())?;
        self.wakers.migrator.wake();
        Ok(())
    }

    /// Sees to it that the same failure is not met again at once.
    fn give_up(&self, merger: &mut Merger, inputs: Vec<RunId>, error: WriteError) -> Result<()> {
        match error {
            WriteError::NoRoom => merger.starved_at = Some(self.outlook()),
            WriteError::Failed(error @ Error::Damaged { .. }) => {
                let runs = self.slow.runs();
                let site = self.slow.site_of(&runs, &error);
                merger.unreadable.extend(site.map_or(inputs, |(run, _)| vec![run.id]));
                tracing::error!(%error, "a run is left out of merges");
                self.migration.health.found_damage(error);
            }
            WriteError::Failed(error) => return Err(self.migration.health.failed(error)),
        }
        Ok(())
    }

    /// A merge to start. A long one lets much smaller ones by, or new runs would pile up behind it
    /// and stop migration.
    fn next_merge(&self, merger: &Merger, urgency: Urgency) -> Option<Merge> {
        let under_way =
            merger.merges.iter().flat_map(|merge| merge.inputs.iter().chain([&merge.output]));
        let excluded: Vec<_> = under_way.chain(&merger.unreadable).copied().collect();
        let may_recompress =
            merger.merges.is_empty() && !self.migration.recompression.is_in_force();
        let next = self.slow.plan_merge(urgency, may_recompress, &self.retention(), &excluded)?;
        merger.merges.last().is_none_or(|current| next.size < current.size / 3).then_some(next)
    }

    /// Returns the merge unless it has ended.
    fn commit_stint(&self, merge: Merge, stint: Stint) -> Result<Option<Merge>> {
        let is_last = stint.ends_the_merge();
        self.change_runs(stint.written.failed_syncs, |runs| stint.apply(runs), None, || ())?;
        self.wakers.migrator.wake();
        if !is_last {
            return Ok(Some(merge));
        }
        self.counters.merges.add((merge.inputs.len() > 1).into());
        self.counters.recompressions.add(merge.recompressions);
        tracing::info!(runs = merge.inputs.len(), recompressed = merge.recompressions, "merged");
        Ok(None)
    }
}
