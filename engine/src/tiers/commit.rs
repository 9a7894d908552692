//! Making a change durable: a checkpoint of the manifest, or a change of runs on both tiers.

use std::collections::BTreeSet;
use std::sync::Arc;

use parking_lot::Mutex;

use super::{Tiers, save_row_heat};
use crate::Result;
use crate::ids::{LogPosition, RunsCommit, Seq};
use crate::log::{Log, NoteId};
use crate::manifest::{Label, ManifestWriter};
use crate::runs::{CurrentRuns, Run, RunSet};

/// What else changes at the same instant as the slow tier's runs.
pub(crate) enum Along {
    Nothing,
    /// The change adds a newest run, which is the commit with this number.
    Commit(Seq),
    FastRuns(Vec<Arc<Run>>),
}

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
        manifest.commit(&tiers.log, &tiers.fast, &tiers.slow, tiers.heat.now(), plan)?;
        *self.checkpointed.lock() = head;
        Ok(())
    }

    pub(crate) fn wait_for_checkpoint(&self) {
        drop(self.manifest.lock());
    }

    pub(super) fn between_checkpoints<T>(&self, work: impl FnOnce() -> T) -> T {
        let _manifest = self.manifest.lock();
        work()
    }

    /// The bytes of the log that recovery would have to replay.
    pub(super) fn tail_len(&self, log: &Log) -> u64 {
        log.head() - *self.checkpointed.lock()
    }

    /// Lets readers see new fast runs, runs `then`, commits the manifest, and only after that frees
    /// the extents that are gone.
    pub(crate) fn change_fast_runs(
        &self,
        tiers: &Tiers,
        runs: Vec<Arc<Run>>,
        then: impl FnOnce(),
    ) -> Result<()> {
        tiers.log.disk.check_writable()?;
        let before = tiers.fast.install(RunSet { runs, commit: RunsCommit(tiers.ids.draw()) });
        then();
        checkpoint_or_keep(tiers, [(&tiers.fast.current, Some(&before))])?;
        follow_with_heat(tiers, before)
    }

    /// The same for the slow tier's runs, whose new extents it first makes durable. If the slow tier
    /// fails, nothing changes.
    ///
    /// `failed_syncs` is the device's count from before the extents were written.
    pub(crate) fn change_runs(
        &self,
        tiers: &Tiers,
        failed_syncs: u64,
        change: impl FnOnce(&mut Vec<Arc<Run>>),
        along: Along,
        then: impl FnOnce(),
    ) -> Result<()> {
        let (storage, health) = (tiers.slow.storage(), &tiers.health);
        let mut label = self.label.lock();
        tiers.log.disk.check_writable()?;
        let mut next = RunSet::clone(&tiers.slow.runs());
        let current = std::mem::replace(&mut next.commit, RunsCommit(tiers.ids.draw()));
        let prepared = label
            .prepare(storage, current, next.commit)
            .and_then(|()| storage.check_syncs_since(failed_syncs));
        prepared.map_err(|error| health.failed(error))?;
        health.clear();

        change(&mut next.runs);
        let (before, fast_before) = match along {
            Along::Nothing => (tiers.slow.current.install(next), None),
            Along::Commit(seq) => {
                let (mut writer, mut index) = (tiers.log.writer(), tiers.log.index.write());
                writer.advance_to(seq, &mut index);
                for run in next.runs.iter().take(1) {
                    index.notice_ingest(seq, &run.keys(), run.sum(|extent| extent.rows));
                }
                (tiers.slow.current.install(next), None)
            }
            Along::FastRuns(runs) => {
                let _index = tiers.log.index.write();
                let fast = tiers.fast.install(RunSet { runs, commit: next.commit });
                (tiers.slow.current.install(next), Some(fast))
            }
        };
        then();
        checkpoint_or_keep(
            tiers,
            [(&tiers.slow.current, Some(&before)), (&tiers.fast.current, fast_before.as_ref())],
        )?;
        // Until the label rules it out, an old copy of the store could still open and need them.
        self.unconfirmed.lock().extend(storage.bucket().map(|_| before.clone()));
        let _ = self.confirm_runs(tiers, &mut label);
        drop((before, label));
        tiers.wakers.merger.wake();
        fast_before.map_or(Ok(()), |before| follow_with_heat(tiers, before))?;
        tiers.section_copier.update(tiers)
    }

    /// For an opening. A bucket has no lock, so the store moves on to a state of its own: from then
    /// on any other copy of its directory is refused, before that can delete anything.
    pub(crate) fn take_slow_tier(&self, tiers: &Tiers) -> Result<()> {
        if tiers.slow.storage().bucket().is_none() {
            let _ = self.confirm_runs(tiers, &mut self.label.lock());
            return Ok(());
        }
        self.change_runs(tiers, 0, |_| (), Along::Nothing, || ())?;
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

/// If it fails, the manifest on the device may still name the sets from before, which then stay as they are.
fn checkpoint_or_keep<const N: usize>(
    tiers: &Tiers,
    before: [(&CurrentRuns, Option<&Arc<RunSet>>); N],
) -> Result<()> {
    tiers.checkpoint(0).map_err(|error| {
        for (current, runs) in before {
            runs.into_iter().for_each(|runs| current.keep_until_closed(runs.clone()));
        }
        tiers.log.disk.poisoned_by(error)
    })
}

/// Frees the fast extents that are gone with their notes, and saves the heat of the new ones.
fn follow_with_heat(tiers: &Tiers, before: Arc<RunSet>) -> Result<()> {
    let mut gone: BTreeSet<_> = before.extents().map(|extent| extent.info.id).collect();
    drop(before);
    let runs = tiers.fast.runs();
    let new: Vec<_> = runs.extents().filter(|extent| !gone.remove(&extent.info.id)).collect();
    gone.into_iter().for_each(|id| tiers.log.index.write().set_note(NoteId::RowHeat(id), None));
    tiers.rebalance();
    // In a full tier the notes would take the room that has just been made.
    if tiers.occupancy().is_very_short() {
        return Ok(());
    }
    new.into_iter().try_for_each(|extent| save_row_heat(tiers, extent))
}
