//! Spilling: write the log's short records as a new fast run, and only then let them leave the index.

use std::ops::ControlFlow;
use std::sync::atomic::Ordering;

use super::victims::{Departure, Scorer, Victim, VictimBatch};
use crate::Placement;
use crate::Result;
use crate::ids::{Generation, MigrationId, RunId};
use crate::keys::{Key, KeyRange, KeyspaceId, Kind};
use crate::log::{RecordSet, SHORT_RECORD, SegmentUsage};
use crate::runs::{Codec, Purpose, RunWriter, WriteError};
use crate::tiers::{Evictions, Occupancy, SpillDemand, Tiers, evict_spilled, uncover};

const SMALL_BATCH: u64 = 512 << 10;

#[derive(Default)]
pub(super) struct Spiller {
    job: Option<Box<Spill>>,
    /// Where the next one starts, if the last had no room or no time for all keys.
    resume_at: Key,
    /// The entries that have had to stay, since one last started from the first key.
    skipped: u64,
    /// Whether the last found too little in the oldest segments. Notes and old versions can fill them.
    fell_short: bool,
}

/// A run that is being written.
struct Spill {
    unvisited: KeyRange,
    /// Records that are this long stay in the log.
    limit: u32,
    /// So do those in later segments.
    last_segment: Generation,
    fewest_rows: u64,
    most_extents: usize,
    writer: RunWriter,
    /// Where it began.
    start: Key,
    /// What is to leave the index.
    spilled: RecordSet,
    /// What its keys may still take. The index gets no memory back until it ends, and long records are slow to spill.
    key_allowance: u64,
    /// For the next batch.
    memory: u64,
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
        let due = |all: u64| (all as f64 / spill.level) as u64;
        let purged = tiers.retention().settled;
        let mut writer =
            RunWriter::new(&tiers.fast.store, Codec::Lz4, Purpose::Records, share, purged);
        writer.row_scale = Some(tiers.heat.row_scale());
        self.job = Some(Box::new(Spill {
            unvisited: KeyRange { start: self.resume_at.clone(), ..KeyRange::all() },
            start: std::mem::take(&mut self.resume_at),
            limit: spill.limit,
            last_segment: last_segment(
                tiers,
                if self.fell_short { u64::MAX } else { due(spill.records.bytes) },
            ),
            fewest_rows: due(spill.records.entries) / 2,
            most_extents,
            writer,
            spilled: RecordSet::default(),
            key_allowance: match spill.limit {
                SHORT_RECORD => u64::MAX,
                _ => Evictions::most_memory(tiers.budget.batch),
            },
            memory: most_memory(tiers),
            skipped: 0,
        }));
        true
    }

    /// Writes some records, and after the last installs the run. Returns false if no spill is under way.
    pub(super) fn step(&mut self, tiers: &Tiers) -> Result<bool> {
        let Some(mut spill) = self.job.take() else { return Ok(false) };
        let _span = tracing::info_span!("spill").entered();
        let written = match spill.write_batches(tiers) {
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
        let Spill { unvisited, writer, start, spilled, skipped, fewest_rows, .. } = spill;
        let run = writer.finish()?.into_run(RunId(tiers.ids.draw()), MigrationId::default());
        let (rows, mut runs) = (run.sum(|extent| extent.rows), tiers.fast.runs().runs.clone());
        runs.splice(..0, (rows > 0).then(|| run.into()));
        self.skipped += skipped;
        self.fell_short = rows <= fewest_rows;
        let visited = KeyRange { start, end: unvisited.start.clone() };
        if unvisited.is_empty() {
            tiers.unspillable.store(std::mem::take(&mut self.skipped), Ordering::Relaxed);
        } else {
            self.resume_at = unvisited.start;
        }
        tiers
            .committer
            .change_fast_runs(tiers, runs, || evict_spilled(tiers, visited, &spilled))?;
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

/// Taking whole segments leaves them dead, with nothing to clean. A spill that is late takes only
/// the bytes that are `due`, if those fit in memory and more would not: it would be slower, and
/// the next one later still.
fn last_segment(tiers: &Tiers, due: u64) -> Generation {
    let sizes = |it: &SegmentUsage| (it.segment.generation, it.live_bytes, it.segment.image_len());
    let mut segments = Vec::from_iter(tiers.log.index.read().segments.iter().map(sizes));
    segments.sort_unstable();
    let (lendable, mut live, mut images, mut last) = (tiers.caches.lendable(), 0, 0, Generation(0));
    // An image leaves out its segment's summary.
    let due = if due / 4 * 3 <= lendable { due } else { u64::MAX };
    for (generation, live_bytes, image_len) in segments {
        images += image_len;
        if live >= due && images > lendable {
            break;
        }
        live += if image_len > 0 { live_bytes } else { 0 };
        last = generation;
    }
    last
}

/// For a batch. The extent being filled takes its share too.
fn most_memory(tiers: &Tiers) -> u64 {
    tiers.budget.batch - tiers.budget.fast.extent_size
}

impl Spill {
    /// Takes about as much as the largest batch. Returns whether to go on.
    fn write_batches(&mut self, tiers: &Tiers) -> Result<bool, WriteError> {
        let (mut taken, mut goes_on) = (0, true);
        while goes_on && taken < most_memory(tiers) {
            taken += self.memory;
            goes_on = self.write_batch(tiers)?;
        }
        Ok(goes_on)
    }

    fn write_batch(&mut self, tiers: &Tiers) -> Result<bool, WriteError> {
        let victims = self.choose(tiers, self.memory);
        let of_victims =
            victims.iter().enumerate().flat_map(|(at, it)| it.records().map(move |id| (at, id)));
        let mut records = Vec::from_iter(of_victims).into_iter().peekable();
        let (chosen, mut taken) = (victims.len() as u64, 0);
        let batch = VictimBatch::read(tiers, victims);
        // The larger a batch, the fewer times a segment is read. But a small one stays in the processor's cache.
        self.memory =
            most_memory(tiers).min(if batch.was_on_device { u64::MAX } else { SMALL_BATCH });
        for Departure { number, eviction, cell, versions } in batch.departures() {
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
            while let Some((at, record)) = records.next_if(|(at, _)| *at <= number) {
                if at == number {
                    self.spilled.insert(record);
                }
            }
            self.key_allowance =
                self.key_allowance.saturating_sub(Evictions::memory_each(eviction.key.len()));
            taken += 1;
        }
        self.skipped += chosen - taken;
        Ok(!self.unvisited.is_empty() && self.key_allowance > 0)
    }

    /// The next records that can be spilled, as many as fit in `memory`.
    fn choose(&mut self, tiers: &Tiers, mut memory: u64) -> Vec<Victim> {
        let (scorer, slow_placed) = (Scorer::new(tiers), tiers.keyspaces.placed(Placement::Slow));
        let longest_key = SpillDemand::longest_key(tiers);
        let is_taken = |usage: &SegmentUsage| usage.segment.generation <= self.last_segment;
        let mut victims = Vec::with_capacity((memory.min(SMALL_BATCH) / Victim::OVERHEAD) as usize);
        tiers.log.visit_index(&mut self.unvisited, |index, key, entry| {
            if memory == 0 {
                return ControlFlow::Break(());
            }
            let entry = entry();
            let place = entry.versions[0].place;
            if place.len >= self.limit {
                return ControlFlow::Continue(());
            }
            let len: u64 = entry.versions.iter().map(|it| u64::from(it.place.len)).sum();
            let has_its_place = scorer.is_pinned(key) || slow_placed.contains(&KeyspaceId::of(key));
            if has_its_place || key.len() > longest_key || len > SpillDemand::longest(tiers).into()
            {
                self.skipped += 1;
            } else if index.segments.get(place.segment).is_some_and(is_taken) {
                memory = memory.saturating_sub(Victim::OVERHEAD + key.len() as u64 + len);
                victims.push(Victim::to_spill(index, key, &entry));
            }
            ControlFlow::Continue(())
        });
        victims
    }
}
