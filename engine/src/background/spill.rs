//! Spilling: write the log's short records as a new fast run, and only then let them leave the index.

use std::ops::ControlFlow;
use std::sync::atomic::Ordering;

use super::victims::{Departure, Scorer, Victim, VictimBatch};
use crate::Placement;
use crate::Result;
use crate::ids::{MigrationId, RunId, Seq};
use crate::keys::{Key, KeyRange, KeyspaceId, Kind};
use crate::log::LogVersion;
use crate::runs::{Codec, Purpose, RunWriter, WriteError};
use crate::tiers::{Destination, Evictions, Occupancy, SpillDemand, Tiers, evict, uncover};

#[derive(Default)]
pub(super) struct Spiller {
    job: Option<Box<Spill>>,
    /// Where the next one starts, if the last had no room or no memory for all keys.
    resume_at: Key,
    /// The entries that have had to stay, since one last started from the first key.
    skipped: u64,
}

/// A run that is being written.
struct Spill {
    unvisited: KeyRange,
    /// Records that are this long stay in the log.
    limit: u32,
    /// So do those written after this commit, which leaves the segments before it wholly dead.
    as_of: Seq,
    most_extents: usize,
    writer: RunWriter,
    evictions: Evictions,
    skipped: u64,
}

impl Spiller {
    /// Returns false if none is due, or there is no room for one.
    pub(super) fn start(&mut self, tiers: &Tiers, occupancy: &Occupancy) -> bool {
        let Occupancy { spill, runs, .. } = occupancy;
        // What a merge of all runs needs must stay free.
        let most_extents = tiers.log.space.lock().room_for_spill().saturating_sub(runs.runs + 1);
        if !spill.is_due() || most_extents == 0 || is_crowded(tiers) {
            return false;
        }
        let share = spill.records.entries as f64 / (spill.records.entries + runs.rows) as f64;
        let purged = tiers.retention().settled;
        let mut writer =
            RunWriter::new(&tiers.fast.store, Codec::Lz4, Purpose::Records, share, purged);
        writer.row_scale = Some(tiers.heat.row_scale());
        self.job = Some(Box::new(Spill {
            unvisited: KeyRange { start: std::mem::take(&mut self.resume_at), ..KeyRange::all() },
            limit: spill.limit,
            as_of: tiers.log.index.read().visible,
            most_extents,
            writer,
            evictions: Evictions::new(tiers.budget.batch),
            skipped: 0,
        }));
        true
    }

    /// Writes a batch, and after the last installs the run. Returns false if no spill is under way.
    pub(super) fn step(&mut self, tiers: &Tiers) -> Result<bool> {
        let Some(mut spill) = self.job.take() else { return Ok(false) };
        let _span = tracing::info_span!("spill").entered();
        let written = match spill.write_batch(tiers) {
            Ok(true) => return Ok(self.job.replace(spill).is_none()),
            Ok(false) => self.install(tiers, *spill),
            Err(error) => Err(error),
        };
        match written {
            Err(WriteError::Failed(error)) => Err(error),
            // The filesystem has refused the room that there seemed to be, so there is now less.
            Ok(()) | Err(WriteError::NoRoom) => Ok(true),
        }
    }

    pub(super) fn abandon(&mut self) {
        self.job = None;
    }

    fn install(&mut self, tiers: &Tiers, spill: Spill) -> Result<(), WriteError> {
        let Spill { unvisited, writer, evictions, skipped, .. } = spill;
        let run = writer.finish()?.into_run(RunId(tiers.ids.draw()), MigrationId::default());
        let (rows, mut runs) = (run.sum(|extent| extent.rows), tiers.fast.runs().runs.clone());
        runs.splice(..0, (rows > 0).then(|| run.into()));
        self.skipped += skipped;
        if unvisited.is_empty() {
            tiers.unspillable.store(std::mem::take(&mut self.skipped), Ordering::Relaxed);
        } else {
            self.resume_at = unvisited.start;
        }
        tiers.committer.change_fast_runs(tiers, runs, || {
            evict(tiers, evictions.iter(), Destination::FastRun)
        })?;
        tiers.log.drop_images();
        tiers.counters.spills.add(1);
        tiers.counters.spilled.add(rows);
        tracing::info!(rows, "spilled a run");
        Ok(())
    }
}

/// Whether some fast runs must be merged before another is added.
pub(super) fn is_crowded(tiers: &Tiers) -> bool {
    let most = tiers.budget.fast.max_runs;
    tiers.fast.totals().runs >= most
        && tiers.fast.unreadable.lock().movable(tiers.fast.runs()).runs.len() >= most
}

impl Spill {
    /// Returns whether to go on.
    fn write_batch(&mut self, tiers: &Tiers) -> Result<bool, WriteError> {
        // The extent being filled takes its share too.
        let memory = tiers.budget.batch - tiers.budget.fast.extent_size;
        let victims = self.choose(tiers, memory.saturating_sub(self.evictions.memory()).max(1));
        let (chosen, mut taken) = (victims.len() as u64, 0);
        let batch = VictimBatch::read(tiers, victims);
        for Departure { eviction, cell, versions } in batch.departures() {
            if versions.iter().map(|(_, value)| value.len()).sum::<usize>()
                > SpillDemand::longest(tiers) as usize
            {
                continue;
            }
            // A copy that the log has damaged gives way to its original.
            if let [(newest, _), ..] = versions[..]
                && !(eviction.had_cold_copy && newest.kind == Kind::Lost)
            {
                if self.writer.make_way(&eviction.key, &versions)?
                    && self.writer.extents() >= self.most_extents
                {
                    self.unvisited.start = eviction.key.clone();
                    return Ok(false);
                }
                self.writer.push(
                    &eviction.key,
                    &versions,
                    |_| eviction.had_cold_copy,
                    Some(cell),
                )?;
            } else if !versions.is_empty() {
                uncover(tiers, [KeyRange::only(&eviction.key)]);
            }
            self.evictions.push(eviction);
            taken += 1;
        }
        self.skipped += chosen - taken;
        Ok(!self.unvisited.is_empty()
            && self.evictions.memory() < Evictions::most_memory(tiers.budget.batch))
    }

    /// The next records that can be spilled, as many as fit in `memory`.
    fn choose(&mut self, tiers: &Tiers, mut memory: u64) -> Vec<Victim> {
        let (scorer, slow_placed) = (Scorer::new(tiers), tiers.keyspaces.placed(Placement::Slow));
        let longest_key = SpillDemand::longest_key(tiers);
        let mut victims = Vec::new();
        tiers.log.visit_index(&mut self.unvisited, |index, key, entry| {
            if memory == 0 {
                return ControlFlow::Break(());
            }
            let entry = entry();
            let LogVersion { version, place } = entry.versions[0];
            if place.len >= self.limit || version.seq > self.as_of {
                return ControlFlow::Continue(());
            }
            let len: u64 = entry.versions.iter().map(|it| u64::from(it.place.len)).sum();
            let has_its_place = scorer.is_pinned(key) || slow_placed.contains(&KeyspaceId::of(key));
            if has_its_place || key.len() > longest_key || len > SpillDemand::longest(tiers).into()
            {
                self.skipped += 1;
            } else {
                let copy = if entry.has_cold_copy { len } else { 0 };
                memory = memory.saturating_sub(scorer.cost(index, key, &entry, 0).memory() + copy);
                victims.push(Victim::to_spill(tiers, index, key, &entry));
            }
            ControlFlow::Continue(())
        });
        victims
    }
}
