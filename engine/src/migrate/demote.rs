//! Demotion: write batches as one run, and only then let their records leave the index.
//!
//! A run may be several times what fits in memory. The larger it is born, the fewer merges it takes.

use parking_lot::RwLockWriteGuard;

use super::batch::Batch;
use super::cut::Cut;
use super::leavers::{Leaver, Leavers};
use crate::Result;
use crate::base::{KeyHash, MigrationId, RunId};
use crate::slow::{Claim, Codec, RunWriter, WriteError, Written};
use crate::store::Store;

/// Keys removed in one hold of the index.
const REMOVALS_PER_HOLD: usize = 128;

/// A run that is being written.
pub(super) struct Demotion {
    migration: MigrationId,
    /// Where more batches come from, if they do.
    cut: Option<Cut>,
    /// The next to be written.
    batch: Batch,
    writer: RunWriter,
    /// Of the batches before.
    leavers: Leavers,
    /// Of all, the next included.
    pub(super) stored_bytes: u64,
}

/// A run that is on the slow tier, unsynced, with its records still in the index.
pub(super) struct Demoted {
    migration: MigrationId,
    leavers: Leavers,
    written: Written,
}

/// What a step of demotion leaves.
pub(super) enum Progress {
    Writing(Box<Demotion>),
    Written(Demoted),
}

impl Demotion {
    pub(super) fn claim(&self) -> Claim {
        self.writer.claim
    }
}

impl Store {
    pub(super) fn begin_demotion(
        &self,
        batch: Batch,
        cut: Option<Cut>,
        migration: MigrationId,
    ) -> Progress {
        let rows = batch.rows().max(cut.as_ref().map_or(0, |cut| cut.records));
        let share = rows as f64 / (rows + self.slow.runs().sum(|extent| extent.rows)).max(1) as f64;
        Progress::Writing(Box::new(Demotion {
            migration,
            cut,
            writer: RunWriter::new(&self.slow, Codec::Snappy, batch.claim, share, batch.purged),
            leavers: Leavers::new(self.budget.batch),
            stored_bytes: batch.stored_bytes(),
            batch,
        }))
    }

    /// Writes a batch, and then reads the next or ends the run.
    pub(super) fn write_batch(&self, demotion: Demotion) -> Result<Progress, WriteError> {
        let Demotion { migration, mut cut, mut batch, mut writer, mut leavers, stored_bytes } =
            demotion;
        batch.write(&self.slow, &mut writer)?;
        leavers.extend(std::mem::take(&mut batch.leavers));
        drop(batch);

        let (memory, taken) = (self.budget.batch, leavers.memory());
        let next = (cut.as_mut())
            .filter(|_| taken < Leavers::most_memory(memory))
            .map(|cut| self.read_batch(self.choose_coldest(cut, memory - taken)));
        let Some(batch) = next.filter(|batch| !batch.is_empty()) else {
            return Ok(Progress::Written(Demoted {
                migration,
                leavers,
                written: writer.finish(&self.slow)?,
            }));
        };
        writer.claim = writer.claim.min(batch.claim);
        let stored_bytes = stored_bytes + batch.stored_bytes();
        Ok(Progress::Writing(Box::new(Demotion {
            migration,
            cut,
            batch,
            writer,
            leavers,
            stored_bytes,
        })))
    }

    pub(super) fn install_demoted(&self, demoted: Demoted) -> Result<()> {
        let Demoted { migration, leavers, written } = demoted;
        let (keys, rows) =
            (leavers.len(), written.extents.iter().map(|extent| extent.info.rows).sum());
        if written.extents.is_empty() {
            self.remove_from_index(leavers.iter());
            self.checkpoint(0)?;
        } else {
            let size = written.extents.iter().map(|extent| extent.info.size()).sum();
            self.migration.recompression.start(self.wakers.has_threads, size);
            let failed_syncs = written.failed_syncs;
            let run = written.into_run(RunId(self.ids.draw()), migration).into();
            self.change_runs(
                failed_syncs,
                |runs| runs.insert(0, run),
                None,
                || self.remove_from_index(leavers.iter()),
            )?;
        }
        self.counters.demotions.add(1);
        self.counters.demoted.add(rows);
        tracing::info!(keys, rows, "demoted a run");
        Ok(())
    }

    /// A version written since its key was chosen stays, and shadows the demoted one.
    pub(super) fn remove_from_index(&self, leavers: impl IntoIterator<Item = Leaver>) {
        let mut index = self.fast.index.write();
        for (done, Leaver { key, up_to, had_cold_copy }) in leavers.into_iter().enumerate() {
            if done % REMOVALS_PER_HOLD == 0 {
                RwLockWriteGuard::bump(&mut index);
            }
            index.departed = index.departed.max(up_to);
            let left = index.edit(&key, |entry| {
                let newest = entry.versions.first()?.version;
                entry.versions.retain(|located| located.version.seq > up_to);
                entry.versions.is_empty().then_some((entry.slot, newest))
            });
            if let Some((slot, newest)) = left {
                let hash = KeyHash::of(&key);
                self.cache.set_slot(&key, hash, None);
                self.heat.leave(slot, newest.is_value().then_some(hash));
                self.counters.evicted.add(had_cold_copy.into());
            }
        }
    }
}
