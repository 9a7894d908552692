//! One demotion, from its first batch to its commit.
//!
//! Its run may be several times what fits in memory. The larger it is born, the fewer merges it takes.

use super::batch::VictimBatch;
use super::choose::choose_coldest;
use super::cutoff::Cutoff;
use crate::Result;
use crate::background::Merger;
use crate::ids::{MigrationId, RunId};
use crate::runs::{Codec, Purpose, RunWriter, WriteError, Written};
use crate::tiers::{Evictions, Tiers, evict};

pub(super) enum Stage {
    Writing(Box<Demotion>),
    Written(DemotedRun),
}

/// A run that is being written.
pub(super) struct Demotion {
    migration: MigrationId,
    /// Where more batches come from, if they do.
    cutoff: Option<Cutoff>,
    /// The next to be written.
    batch: VictimBatch,
    writer: RunWriter,
    /// Of the batches before.
    evictions: Evictions,
    /// Of all, the next included.
    pub(super) stored_bytes: u64,
}

/// A run that is on the slow tier, unsynced, with its records still in the index.
pub(super) struct DemotedRun {
    migration: MigrationId,
    evictions: Evictions,
    written: Written,
}

impl Demotion {
    pub(super) fn begin(
        tiers: &Tiers,
        batch: VictimBatch,
        cutoff: Option<Cutoff>,
        migration: MigrationId,
    ) -> Stage {
        let slow = &tiers.slow;
        let rows = batch.rows().max(cutoff.as_ref().map_or(0, |cutoff| cutoff.records));
        let share = rows as f64 / (rows + slow.runs().sum(|extent| extent.rows)).max(1) as f64;
        Stage::Writing(Box::new(Self {
            migration,
            cutoff,
            writer: RunWriter::new(&slow.store, Codec::Snappy, batch.purpose, share, batch.purged),
            evictions: Evictions::new(tiers.budget.batch),
            stored_bytes: batch.stored_bytes(),
            batch,
        }))
    }

    pub(super) fn purpose(&self) -> Purpose {
        self.writer.purpose
    }

    /// Writes a batch, and then reads the next or ends the run.
    pub(super) fn write_batch(self, tiers: &Tiers) -> Result<Stage, WriteError> {
        let Self { migration, mut cutoff, mut batch, mut writer, mut evictions, stored_bytes } =
            self;
        batch.write(&mut writer)?;
        evictions.extend(std::mem::take(&mut batch.evictions));
        drop(batch);

        let (memory, taken) = (tiers.budget.batch, evictions.memory());
        let next = (cutoff.as_mut())
            .filter(|_| taken < Evictions::most_memory(memory))
            .map(|cutoff| VictimBatch::read(tiers, choose_coldest(tiers, cutoff, memory - taken)));
        let Some(batch) = next.filter(|batch| !batch.is_empty()) else {
            return Ok(Stage::Written(DemotedRun {
                migration,
                evictions,
                written: writer.finish()?,
            }));
        };
        writer.purpose = writer.purpose.min(batch.purpose);
        let stored_bytes = stored_bytes + batch.stored_bytes();
        Ok(Stage::Writing(Box::new(Self {
            migration,
            cutoff,
            batch,
            writer,
            evictions,
            stored_bytes,
        })))
    }
}

impl DemotedRun {
    pub(super) fn install(self, tiers: &Tiers, merger: &Merger) -> Result<()> {
        let Self { migration, evictions, written } = self;
        let (keys, rows) =
            (evictions.len(), written.extents.iter().map(|extent| extent.info.rows).sum());
        let leave = || evict(tiers, evictions.iter());
        if written.extents.is_empty() {
            leave();
            tiers.checkpoint(0)?;
        } else {
            let size = written.extents.iter().map(|extent| extent.info.size()).sum();
            merger.recompression.start(tiers.wakers.has_threads, size);
            let failed_syncs = written.failed_syncs;
            let run = written.into_run(RunId(tiers.ids.draw()), migration).into();
            tiers.committer.change_runs(
                tiers,
                failed_syncs,
                |runs| runs.insert(0, run),
                None,
                leave,
            )?;
        }
        tiers.counters.demotions.add(1);
        tiers.counters.demoted.add(rows);
        tracing::info!(keys, rows, "demoted a run");
        Ok(())
    }
}
