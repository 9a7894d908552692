//! Making a change durable: a checkpoint of the manifest, or a change of runs on both tiers.

use std::sync::Arc;

use parking_lot::Mutex;

use super::Tiers;
use crate::Result;
use crate::ids::{LogPosition, Seq, SlowCommit};
use crate::log::Log;
use crate::manifest::{Label, ManifestWriter};
use crate::runs::{Run, RunSet};

pub(crate) struct Committer {
    label: Mutex<Label>,
    manifest: Mutex<ManifestWriter>,
    /// Where the log stood at the last checkpoint.
    checkpointed: Mutex<LogPosition>,
    /// Earlier sets of runs in a bucket, whose replacement the label has yet to be told of.
    unconfirmed: Mutex<Vec<Arc<RunSet>>>,
}

impl Committer {
    pub(super) fn new(label: Label, manifest: ManifestWriter) -> Self {
        Self {
            label: label.into(),
            manifest: manifest.into(),
            checkpointed: Mutex::default(),
            unconfirmed: Mutex::default(),
        }
    }

    /// Commits the manifest, with `plan` segments planned for the log if there is room.
    pub(crate) fn commit_manifest(&self, tiers: &Tiers, plan: usize) -> Result<()> {
        let mut manifest = self.manifest.lock();
        let head = tiers.log.head();
        manifest.commit(&tiers.log, &tiers.slow, tiers.heat.now(), plan)?;
        *self.checkpointed.lock() = head;
        Ok(())
    }

    pub(crate) fn wait_for_checkpoint(&self) {
        drop(self.manifest.lock());
    }

    /// The bytes of the log that recovery would have to replay.
    pub(super) fn tail_len(&self, log: &Log) -> u64 {
        log.head() - *self.checkpointed.lock()
    }

    /// Makes new extents durable, lets readers see them, runs `then`, commits the manifest, and
    /// only after that frees the extents that are gone. If the slow tier fails, nothing changes.
    ///
    /// `failed_syncs` is the device's count from before the extents were written. `commit` is the
    /// number of the commit that the change is, if it is one.
    pub(crate) fn change_runs(
        &self,
        tiers: &Tiers,
        failed_syncs: u64,
        change: impl FnOnce(&mut Vec<Arc<Run>>),
        commit: Option<Seq>,
        then: impl FnOnce(),
    ) -> Result<()> {
        let (storage, health) = (tiers.slow.storage(), &tiers.health);
        let mut label = self.label.lock();
        tiers.log.disk.check_writable()?;
        let mut next = RunSet::clone(&tiers.slow.runs());
        let current = std::mem::replace(&mut next.commit, SlowCommit(tiers.ids.draw()));
        let prepared = label
            .prepare(storage, current, next.commit)
            .and_then(|()| storage.check_syncs_since(failed_syncs));
        prepared.map_err(|error| health.failed(error))?;
        health.clear();

        change(&mut next.runs);
        let before = match commit {
            None => tiers.slow.install(next),
            Some(seq) => {
                let (mut writer, mut index) = (tiers.log.writer(), tiers.log.index.write());
                writer.advance_to(seq, &mut index);
                tiers.slow.install(next)
            }
        };
        then();
        if let Err(error) = tiers.checkpoint(0) {
            // The manifest on the device may still name the old extents: they must stay as they are.
            tiers.slow.keep_until_closed(before);
            return Err(tiers.log.disk.poisoned_by(error));
        }
        // Until the label rules it out, an old copy of the store could still open and need them.
        self.unconfirmed.lock().extend(storage.bucket().map(|_| before.clone()));
        let _ = self.confirm_runs(tiers, &mut label);
        drop((before, label));
        tiers.wakers.merger.wake();
        tiers.section_copier.update(tiers)
    }

    /// For an opening. A bucket has no lock, so the store moves on to a state of its own: from then
    /// on any other copy of its directory is refused, before that can delete anything.
    pub(crate) fn take_slow_tier(&self, tiers: &Tiers) -> Result<()> {
        if tiers.slow.storage().bucket().is_none() {
            let _ = self.confirm_runs(tiers, &mut self.label.lock());
            return Ok(());
        }
        self.change_runs(tiers, 0, |_| (), None, || ())?;
        self.confirm_runs(tiers, &mut self.label.lock())
    }

    /// Returns false if no extent is waiting for it.
    pub(crate) fn confirm_again(&self, tiers: &Tiers) -> Result<bool> {
        let health = &tiers.health;
        if self.unconfirmed.lock().is_empty() || health.is_resting() {
            return Ok(false);
        }
        self.confirm_runs(tiers, &mut self.label.lock())?;
        health.clear();
        Ok(true)
    }

    /// Tells the slow tier which of its states the manifest is in. The store is sound without it:
    /// it only lets an old copy of the fast tier be recognised.
    fn confirm_runs(&self, tiers: &Tiers, label: &mut Label) -> Result<()> {
        // After a failed checkpoint, the runs in memory may be ahead of the manifest.
        tiers.log.disk.check_writable()?;
        let confirmed = label.commit(tiers.slow.storage(), tiers.slow.runs().commit);
        confirmed.map_err(|error| tiers.health.failed(error))?;
        self.unconfirmed.lock().clear();
        Ok(())
    }
}
