//! One demotion, from its first batch to its commit.
//!
//! It goes through the keys in order. Where there are fast runs it takes one slice of them all
//! together with the log, because a version may leave only if every older one of its key does. Its
//! run may be several times what fits in memory: the larger it is born, the fewer merges it takes.

use std::borrow::Cow;
use std::sync::Arc;

use super::install::DemotedRun;
use super::rows::{is_needed_from_log, is_shadowed_by_log, warmest_cell};
use super::selection::{Selection, Wanted};
use crate::Placement;
use crate::background::rewrite::{Halt, KeyRows, SliceRewrite, is_only_fast};
use crate::background::victims::{Cost, Departure, Scorer, VictimBatch};
use crate::fast::Coverage;
use crate::ids::MigrationId;
use crate::keys::{Key, KeyHash, KeyRange, Retention, Version, Versions};
use crate::runs::{Codec, Purpose, Row, RunWriter, WriteError};
use crate::tiers::{Evictions, Tiers};

pub(super) enum Stage {
    Writing(Box<Demotion>, Box<VictimBatch>),
    Written(Box<DemotedRun>),
}

/// Why a demotion was given up. Nothing has changed.
pub(super) enum Setback {
    Fast(Halt),
    /// With what it was writing, and how many bytes it had chosen.
    Slow(WriteError, Purpose, u64),
}

impl From<Halt> for Setback {
    fn from(halt: Halt) -> Self {
        Self::Fast(halt)
    }
}

pub(super) struct Demotion {
    migration: MigrationId,
    selection: Selection,
    slice: Option<SliceRewrite>,
    writer: RunWriter,
    evictions: Evictions,
    /// Of all that it has chosen so far.
    stored_bytes: u64,
    /// The rows that have left without a write, because the slow tier has them.
    copies_dropped: u64,
    start: Key,
    coverage: Arc<Coverage>,
    /// The covered ranges from which it has taken something that a reader may want, in order.
    broken_ranges: Vec<KeyRange>,
}

impl Demotion {
    /// Reads the first batch.
    pub(super) fn begin(
        tiers: &Tiers,
        mut selection: Selection,
        slice: Option<SliceRewrite>,
        migration: MigrationId,
        wanted: Wanted<'_>,
    ) -> (Box<Self>, VictimBatch) {
        let start = selection.unvisited.start.clone();
        let batch = read_batch(tiers, &mut selection, slice.as_ref(), 0, wanted);
        let rows = batch.rows().max(selection.cutoff.as_ref().map_or(0, |cutoff| cutoff.records));
        let rows = rows.max(if slice.is_some() { tiers.fast.totals().rows / 4 } else { 0 });
        let share =
            rows as f64 / (rows + tiers.slow.runs().sum(|extent| extent.rows)).max(1) as f64;
        let purged = slice.as_ref().map_or(&batch.retention, |slice| &slice.retention).settled;
        let demotion = Self {
            migration,
            selection,
            slice,
            writer: RunWriter::new(&tiers.slow.store, Codec::Snappy, batch.purpose, share, purged),
            evictions: Evictions::new(tiers.budget.batch),
            stored_bytes: batch.stored_bytes(),
            copies_dropped: 0,
            start,
            coverage: tiers.fast.coverage(),
            broken_ranges: Vec::new(),
        };
        (Box::new(demotion), batch)
    }

    /// Where it would end if it took nothing more.
    pub(super) fn position(&self) -> Key {
        self.selection.unvisited.start.clone()
    }

    /// Writes a batch with the rows among its keys, and then reads the next or ends the run.
    pub(super) fn write_batch(
        mut self: Box<Self>,
        tiers: &Tiers,
        batch: VictimBatch,
        wanted: Wanted<'_>,
    ) -> Result<Stage, Setback> {
        let scorer = self.selection.scorer(tiers);
        for departure in batch.departures() {
            if let Some(end) =
                self.sift_rows_before(tiers, &departure.eviction.key, &scorer, wanted)?
            {
                return self.finish(tiers, end);
            }
            self.write_departure(tiers, departure, &batch.retention)?;
        }
        drop(batch);
        let position = self.position();
        if let Some(end) = self.sift_rows_before(tiers, &position, &scorer, wanted)? {
            return self.finish(tiers, end);
        }

        let Selection { unvisited, cutoff, is_stalled, .. } = &self.selection;
        let is_over =
            unvisited.is_empty() || *is_stalled || (cutoff.is_none() && self.slice.is_none());
        if is_over || self.evictions.memory() >= Evictions::most_memory(tiers.budget.batch) {
            return self.finish(tiers, position);
        }
        let batch = read_batch(
            tiers,
            &mut self.selection,
            self.slice.as_ref(),
            self.evictions.memory(),
            wanted,
        );
        // A caller who wants every record must not be told that the ones passed over have left.
        if (batch.is_empty() && self.slice.is_none())
            || (batch.unread.is_some() && self.selection.cutoff.is_none())
        {
            return self.finish(tiers, position);
        }
        self.writer.purpose = self.writer.purpose.min(batch.purpose);
        self.stored_bytes += batch.stored_bytes();
        Ok(Stage::Writing(self, batch.into()))
    }

    /// The log's versions of a key take with them all that the fast runs have of it.
    fn write_departure(
        &mut self,
        tiers: &Tiers,
        departure: Departure<'_>,
        retention: &Retention,
    ) -> Result<(), Setback> {
        let Departure { eviction, mut versions, .. } = departure;
        let key = &eviction.key[..];
        if let Some(slice) = &mut self.slice
            && slice.peek(tiers)?.is_some_and(|next| next == key)
        {
            let originals = slice.take(tiers, key).rows.into_iter().filter(|row| !row.is_copy);
            versions.extend(originals.map(|row| (row.version, Cow::Owned(row.value.into()))));
            let has_tombstone = versions.iter().any(|(version, _)| !version.is_value());
            retention.thin(
                key,
                &mut versions,
                |(version, _)| version,
                has_tombstone && is_only_fast(tiers, key),
            );
        }
        self.write(key, &versions)?;
        self.evictions.push(eviction);
        self.break_range_if(key, || is_needed_from_log(tiers, eviction, retention));
        Ok(())
    }

    /// Whatever the scores said, a range is covered only while the fast tier has all that it needs.
    fn break_range_if(&mut self, key: &[u8], is_needed: impl FnOnce() -> bool) {
        if self.broken_ranges.last().is_none_or(|last| !last.contains(key))
            && let Some(range) = self.coverage.range_of(key)
            && is_needed()
        {
            self.broken_ranges.push(range.keys.clone());
        }
    }

    /// Keeps, drops or demotes the fast runs' rows up to `end`. Returns the key before which the
    /// slice must end, if it cannot go so far.
    fn sift_rows_before(
        &mut self,
        tiers: &Tiers,
        end: &[u8],
        scorer: &Scorer<'_>,
        wanted: Wanted<'_>,
    ) -> Result<Option<Key>, Setback> {
        let Some(mut slice) = self.slice.take() else { return Ok(None) };
        let mut stop = None;
        while stop.is_none()
            && let Some(key) = slice.peek(tiers)?.filter(|key| &key[..] < end)
        {
            let goes_on =
                !slice.is_too_long() && self.sift(tiers, &mut slice, &key, scorer, wanted)?;
            stop = (!goes_on).then(|| key[..].into());
        }
        self.slice = Some(slice);
        Ok(stop)
    }

    /// Returns false if the slice must end before `key`.
    fn sift(
        &mut self,
        tiers: &Tiers,
        slice: &mut SliceRewrite,
        key: &[u8],
        scorer: &Scorer<'_>,
        wanted: Wanted<'_>,
    ) -> Result<bool, Setback> {
        let KeyRows { mut rows, cell } = slice.take(tiers, key);
        let Some(&Row { version: newest, is_copy, .. }) = rows.first() else { return Ok(true) };
        if is_shadowed_by_log(tiers, key, newest, slice.retention.settled) {
            slice.has_shrunk = true;
            return Ok(true);
        }
        let hash = KeyHash::of(key);
        let cell = warmest_cell(tiers, key, hash, cell);
        let score = scorer.score_row((key, hash), newest, cell, rows[0].value.len());
        let is_cold = match &self.selection.cutoff {
            // With no segment to keep hot rows in, they must leave too, or none would ever be freed.
            Some(_) if !slice.had_room => score != f32::INFINITY,
            Some(cutoff) => score <= cutoff.score,
            None => score != f32::INFINITY && (wanted.in_runs)(key),
        };
        // Versions that only snapshots read leave if they can, unless a hot range needs them.
        let keeps_older = rows.len() > 1
            && slice.had_room
            && self
                .selection
                .cutoff
                .as_ref()
                .is_some_and(|it| scorer.score_older(key, newest) > it.score);
        let cost_of = |staying: usize| {
            let costs = rows[staying..].iter().filter(|row| !row.is_copy).map(|row| {
                let has_value = row.version.is_value();
                Cost::of_row(key, has_value, if has_value { row.value.len() } else { 0 })
            });
            (staying, costs.fold(Cost::default(), Cost::plus))
        };
        let affordable = (usize::from(!is_cold)..rows.len().min(2 - usize::from(keeps_older)))
            .map(cost_of)
            .find(|(_, cost)| self.selection.quota.covers(*cost));
        let (staying, cost) = affordable.unwrap_or((rows.len(), Cost::default()));
        if is_cold && staying > 0 && self.selection.cutoff.is_none() {
            return Ok(false);
        }
        let is_needed = match staying {
            0 => !slice.retention.is_absent_for_all(key, newest),
            _ => staying < rows.len(),
        };
        let leaving: Versions<_> = rows
            .drain(staying..)
            .filter(|row| !row.is_copy)
            .map(|row| (row.version, row.value))
            .collect();
        if !slice.keep(tiers, key, &KeyRows { rows, cell })? {
            return Ok(false);
        }
        self.break_range_if(key, || is_needed);
        slice.has_shrunk |= affordable.is_some();
        self.selection.quota.spend(cost, 1);
        self.stored_bytes +=
            leaving.iter().map(|(_, value)| (key.len() + value.len()) as u64).sum::<u64>();
        self.write(key, &leaving)?;
        if staying == 0 && newest.is_value() {
            tiers.caches.records.leave_fast_run(key, hash);
            tiers.heat.leave_cell(cell, hash);
            self.copies_dropped += u64::from(is_copy);
        }
        Ok(true)
    }

    fn write(
        &mut self,
        key: &[u8],
        versions: &[(Version, impl AsRef<[u8]>)],
    ) -> Result<(), Setback> {
        if versions.iter().any(|(version, _)| version.is_value()) {
            self.writer.purpose = Purpose::Records;
        }
        self.writer
            .add(key, versions)
            .map_err(|error| Setback::Slow(error, self.writer.purpose, self.stored_bytes))
    }

    fn finish(self, tiers: &Tiers, end: Key) -> Result<Stage, Setback> {
        let Self { migration, slice, writer, evictions, stored_bytes, copies_dropped, .. } = self;
        let has_moved = evictions.len() > 0 || slice.as_ref().is_some_and(|slice| slice.has_shrunk);
        if !has_moved && slice.as_ref().is_some_and(SliceRewrite::is_stuck) {
            return Err(Halt::NoRoom.into());
        }
        let purpose = writer.purpose;
        let written =
            writer.finish().map_err(|error| Setback::Slow(error, purpose, stored_bytes))?;
        // A caller's demotion that found nothing to take leaves the runs as they were.
        let slice = slice.filter(|_| has_moved || self.selection.cutoff.is_some());
        let fast_runs = slice.map(|slice| slice.finish(tiers, &end)).transpose()?.flatten();
        // A caller's demotion trims a range, and leaves the rest of it covered.
        let (passed, broken) =
            (KeyRange { start: self.start, end: end.clone() }, self.broken_ranges);
        let is_trimmed = |keys: &&KeyRange| {
            tiers.keyspaces.placement_of(&keys.start) != Placement::Fast
                || broken.binary_search_by(|it| it.start.cmp(&keys.start)).is_ok()
        };
        let met = self.coverage.overlapping(&passed).iter().map(|range| &range.keys);
        let uncovered = match self.selection {
            Selection { cutoff: None, keyspaces: None, .. } => {
                met.filter(is_trimmed).map(|keys| keys.intersection(&passed)).collect()
            }
            _ => broken,
        };
        Ok(Stage::Written(Box::new(DemotedRun {
            uncovered,
            migration,
            evictions,
            written,
            fast_runs,
            end,
            has_moved,
            copies_dropped,
        })))
    }
}

/// `taken` of a batch's memory is in use.
fn read_batch(
    tiers: &Tiers,
    selection: &mut Selection,
    slice: Option<&SliceRewrite>,
    taken: u64,
    wanted: Wanted<'_>,
) -> VictimBatch {
    let _span = tracing::info_span!("demotion").entered();
    let (end, memory) = match slice {
        // What is read for keys past the slice's end is read in vain.
        Some(slice) => (
            slice.look_ahead(&selection.unvisited.start),
            tiers.budget.batch - tiers.budget.fast.extent_size * 3 / 2,
        ),
        None => (selection.unvisited.end.clone(), tiers.budget.batch),
    };
    VictimBatch::read(
        tiers,
        selection.choose(tiers, end, memory.saturating_sub(taken).max(1), wanted),
    )
}
