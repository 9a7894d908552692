//! Committing a change to the set of runs, on both tiers.

use std::sync::Arc;

use crate::Result;
use crate::base::{Seq, SlowCommit};
use crate::manifest::Label;
use crate::slow::{Run, RunSet};
use crate::store::Store;

impl Store {
    /// Makes new extents durable, lets readers see them, runs `then`, commits the manifest, and
    /// only after that frees the extents that are gone. If the slow tier fails, nothing changes.
    ///
    /// `failed_syncs` is the device's count from before the extents were written. `commit` is the
    /// number of the commit that the change is, if it is one.
    pub(super) fn change_runs(
        &self,
        failed_syncs: u64,
        change: impl FnOnce(&mut Vec<Arc<Run>>),
        commit: Option<Seq>,
        then: impl FnOnce(),
    ) -> Result<()> {
        let (medium, health) = (&self.slow.medium, &self.migration.health);
        let mut label = self.label.lock();
        self.fast.disk.check_writable()?;
        let mut next = RunSet::clone(&self.slow.runs());
        let current = std::mem::replace(&mut next.commit, SlowCommit(self.ids.draw()));
        let prepared = label
            .prepare(medium, current, next.commit)
            .and_then(|()| medium.check_syncs_since(failed_syncs));
        prepared.map_err(|error| health.failed(error))?;
        health.clear();

        change(&mut next.runs);
        let before = match commit {
            None => self.slow.install(next),
            Some(seq) => {
                let (mut log, mut index) = (self.fast.log(), self.fast.index.write());
                log.advance_to(seq, &mut index);
                self.slow.install(next)
            }
        };
        then();
        if let Err(error) = self.checkpoint(0) {
            // The manifest on the device may still name the old extents: they must stay as they are.
            self.slow.keep_until_closed(before);
            return Err(self.fast.disk.poisoned_by(error));
        }
        // Until the label rules it out, an old copy of the store could still open and need them.
        self.migration.unconfirmed.lock().extend(medium.bucket().map(|_| before.clone()));
        let _ = self.confirm_runs(&mut label);
        drop((before, label));
        self.wakers.merger.wake();
        self.update_outline_copies()
    }

    /// For an opening. A bucket has no lock, so the store moves on to a state of its own: from then
    /// on any other copy of its directory is refused, before that can delete anything.
    pub(crate) fn take_slow_tier(&self) -> Result<()> {
        if self.slow.medium.bucket().is_none() {
            let _ = self.confirm_runs(&mut self.label.lock());
            return Ok(());
        }
        self.change_runs(0, |_| (), None, || ())?;
        self.confirm_runs(&mut self.label.lock())
    }

    /// Returns false if no extent is waiting for it.
    pub(super) fn confirm_again(&self) -> Result<bool> {
        let health = &self.migration.health;
        if self.migration.unconfirmed.lock().is_empty() || health.is_resting() {
            return Ok(false);
        }
        self.confirm_runs(&mut self.label.lock())?;
        health.clear();
        Ok(true)
    }

    /// Tells the slow tier which of its states the manifest is in. The store is sound without it:
    /// it only lets an old copy of the fast tier be recognised.
    fn confirm_runs(&self, label: &mut Label) -> Result<()> {
        // After a failed checkpoint, the runs in memory may be ahead of the manifest.
        self.fast.disk.check_writable()?;
        let confirmed = label.commit(&self.slow.medium, self.slow.runs().commit);
        confirmed.map_err(|error| self.migration.health.failed(error))?;
        self.migration.unconfirmed.lock().clear();
        Ok(())
    }
}
