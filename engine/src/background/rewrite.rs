//! Rewriting one slice of the key space across some adjacent fast runs.
//!
//! The rows that are kept go into the oldest of those runs, and all of them give up the slice. That
//! is a sound set of runs in itself, so a long merge or demotion is only a series of slices, and
//! other work can come between any two.

use std::sync::Arc;

use bytes::Bytes;

use crate::Error;
use crate::fast::{Coverage, LONGEST_SPILLED_KEY};
use crate::heat::Cell;
use crate::ids::RunId;
use crate::keys::{Key, KeyHash, KeyRange, Retention, Version, Versions};
use crate::runs::{Codec, MergedCursor, Purpose, Row, Run, RunSet, RunWriter, WriteError};
use crate::tiers::Tiers;

/// Why a slice was given up. Nothing has changed.
pub(super) enum Halt {
    /// Some keys could not be read. The next slice will know.
    Unreadable,
    NoRoom,
    Failed(Error),
}

impl From<WriteError> for Halt {
    fn from(error: WriteError) -> Self {
        match error {
            WriteError::NoRoom => Self::NoRoom,
            WriteError::Failed(error) => Self::Failed(error),
        }
    }
}

pub(super) struct SliceRewrite {
    /// The slice may end sooner.
    pub(super) range: KeyRange,
    /// Why the slice has only the newest runs, and so nothing in it can be demoted.
    pub(super) barrier: Option<Error>,
    pub(super) retention: Retention,
    /// Whether any row has been dropped, or given to the caller.
    pub(super) has_shrunk: bool,
    /// Whether the latest key has lost rows. That counts only if the slice does not end before it.
    has_thinned_key: bool,
    inputs: Vec<Arc<Run>>,
    coverage: Arc<Coverage>,
    /// Whether no fast run lies beneath the inputs.
    has_oldest: bool,
    cursor: MergedCursor,
    writer: RunWriter,
    /// Of keys and values before compression.
    bytes_taken: u64,
    most_bytes: u64,
    /// It had no room for its first extent.
    is_starved: bool,
    /// Whether any segment was free for it when it was opened.
    pub(super) had_room: bool,
}

/// What the runs have of one key, and somebody may need.
pub(super) struct KeyRows {
    /// Newest first. Outside covered ranges, a copy of what the slow tier has is never one of several.
    pub(super) rows: Versions<Row>,
    pub(super) cell: Cell,
}

impl SliceRewrite {
    /// From the start of `range`, in the runs that `is_input` accepts.
    pub(super) fn open(
        tiers: &Tiers,
        mut range: KeyRange,
        is_input: impl Fn(RunId) -> bool,
    ) -> Self {
        let (set, store, retention) = (tiers.fast.runs(), &tiers.fast.store, tiers.retention());
        let barrier = tiers.fast.unreadable.lock().narrow(&set, &mut range);
        let inputs: Vec<_> = match &barrier {
            Some((sound, _)) => set.runs[..*sound].into(),
            None => set.runs.iter().filter(|run| is_input(run.id)).cloned().collect(),
        };
        let share = set.share_of(inputs.iter().map(|run| run.sum(|extent| extent.rows)).sum());
        let mut writer =
            RunWriter::new(store, Codec::Lz4, Purpose::Merge, share, retention.settled);
        writer.row_scale = Some(tiers.heat.row_scale());
        Self {
            cursor: MergedCursor::for_merge(store, &inputs, &range),
            has_oldest: inputs.last().map(|run| run.id) == set.runs.last().map(|run| run.id),
            barrier: barrier.map(|(_, error)| error),
            coverage: tiers.fast.coverage(),
            has_shrunk: false,
            has_thinned_key: false,
            bytes_taken: 0,
            is_starved: false,
            had_room: tiers.log.space.lock().room_for_runs() > 0,
            // No spill can be made meanwhile, so a slice is also bounded by what the index can hold.
            most_bytes: (store.shape.capacity / 6).min(tiers.budget.total / 2),
            range,
            retention,
            inputs,
            writer,
        }
    }

    pub(super) fn peek(&mut self, tiers: &Tiers) -> Result<Option<Bytes>, Halt> {
        self.cursor.peek_or_gap().map_err(|(run, gap)| {
            tiers.fast.unreadable.lock().add(run, *gap);
            Halt::Unreadable
        })
    }

    /// Takes the rows of `key`, which [`peek`](Self::peek) has just returned.
    pub(super) fn take(&mut self, tiers: &Tiers, key: &[u8]) -> KeyRows {
        let mut cell: Option<Cell> = None;
        let mut rows = self.cursor.take_with(key, |piece, row| {
            let own = piece.heat(&tiers.heat).cell(row.number);
            cell = Some(cell.map_or(own, |cell| cell.combined(own)));
        });
        let count = rows.len();
        self.bytes_taken +=
            rows.iter().map(|row| (key.len() + row.value.len()) as u64).sum::<u64>();
        if rows.iter().any(|row| row.is_copy) {
            settle_copies(&mut rows);
        }
        let ends_in_tombstone =
            rows.last().is_some_and(|row| row.version.is_absent(|| self.retention.horizon));
        let nothing_older = ends_in_tombstone && self.has_oldest && is_only_fast(tiers, key);
        self.retention.thin(key, &mut rows, |row| &mut row.version, nothing_older);
        while rows.last().is_some_and(|row| row.is_copy && !row.version.is_value()) {
            rows.pop();
        }
        // Whoever needs a copy that is overwritten finds its original, unless the range is covered.
        if rows.len() > 1 && self.coverage.range_of(key).is_none() {
            rows.retain(|row| !row.is_copy);
        }
        self.has_thinned_key = rows.len() < count;
        self.has_shrunk |= rows.is_empty();
        KeyRows { rows, cell: cell.unwrap_or_else(|| tiers.heat.unknown_row()) }
    }

    /// Returns false if the slice should rather end before this key. So it ends with a full extent.
    pub(super) fn keep(
        &mut self,
        tiers: &Tiers,
        key: &[u8],
        KeyRows { rows, cell }: &KeyRows,
    ) -> Result<bool, Halt> {
        if rows.is_empty() {
            return Ok(true);
        }
        let mut versions = Versions::<(Version, &[u8])>::new();
        rows.iter().for_each(|row| versions.push((row.version, &row.value)));
        if self.writer.make_way(key, &versions)? {
            let is_long = self.writer.extents() > 0 && self.bytes_taken >= self.most_bytes;
            if is_long || tiers.log.space.lock().room_for_runs() == 0 {
                self.is_starved = self.writer.extents() == 0;
                return Ok(false);
            }
        }
        self.writer.push(key, &versions, |at| rows[at].is_copy, Some(*cell))?;
        self.has_shrunk |= self.has_thinned_key;
        Ok(true)
    }

    /// Whether it has ended for lack of room, with nothing done.
    pub(super) fn is_stuck(&self) -> bool {
        self.is_starved && !self.has_shrunk
    }

    /// Whether it should end although its last extent is not full.
    pub(super) fn is_too_long(&self) -> bool {
        self.bytes_taken >= 2 * self.most_bytes
    }

    /// A key past `start` by about a third of a slice, or the end of the range.
    pub(super) fn look_ahead(&self, start: &[u8]) -> Key {
        let range = KeyRange { start: start.into(), end: self.range.end.clone() };
        let extents = (self.most_bytes / 3).div_ceil(self.writer.extent_size()) as usize;
        let ends = self
            .inputs
            .iter()
            .flat_map(|run| run.pieces[run.pieces_in(&range)].iter().take(extents + 1));
        let mut ends: Vec<_> = ends.map(|piece| &piece.keys().end).collect();
        ends.sort_unstable();
        ends.get(extents).map_or(&range.end, |end| (*end).min(&range.end)).clone()
    }

    /// The fast runs as they will be once the slice, which ends before `end`, is committed. `None`
    /// if they need not change.
    pub(super) fn finish(self, tiers: &Tiers, end: &[u8]) -> Result<Option<Vec<Arc<Run>>>, Halt> {
        // No row's key is so long, so this much of a bound parts the rows as all of it would.
        let bound = |key: &[u8]| key[..key.len().min(LONGEST_SPILLED_KEY + 1)].into();
        let slice = KeyRange { start: bound(&self.range.start), end: bound(end) };
        // Cutting an extent that has nothing in the slice would gain nothing, unless that is all of its piece.
        let has_whole_piece = self
            .inputs
            .iter()
            .flat_map(|run| &run.pieces[run.pieces_in(&slice)])
            .any(|it| slice.covers(it.keys()));
        if slice.is_empty() || (self.bytes_taken == 0 && !has_whole_piece) {
            return Ok(None);
        }
        // With no room, a slice that only splits extents would lengthen the manifest beyond its reserve.
        let mut pieces = self.inputs.iter().flat_map(|run| &run.pieces[run.pieces_in(&slice)]);
        if !self.had_room && !has_whole_piece && pieces.any(|it| it.keys().start < slice.start) {
            return Err(Halt::NoRoom);
        }
        let (mut kept, RunSet { mut runs, .. }) =
            (self.writer.finish()?.extents, RunSet::clone(&tiers.fast.runs()));
        for run in
            runs.iter_mut().rev().filter(|run| self.inputs.iter().any(|input| input.id == run.id))
        {
            Arc::make_mut(run).splice(&slice, std::mem::take(&mut kept));
        }
        runs.retain(|run| !run.pieces.is_empty());
        Ok(Some(runs))
    }
}

fn settle_copies(rows: &mut Versions<Row>) {
    // A row can be promoted while its demotion is uncommitted, and that may then never commit.
    // So a copy vouches for the slow tier only if no fast run has the original.
    let originals: Versions<_> =
        rows.iter().filter(|row| !row.is_copy).map(|row| row.version.seq).collect();
    rows.retain(|row| !row.is_copy || !originals.contains(&row.version.seq));
    // Only a value is stored as a copy. Demoted again, a tombstone beneath one would hide its original.
    rows.iter_mut().skip_while(|row| !row.is_copy).for_each(|row| row.is_copy = true);
}

/// Whether the slow tier surely has no version of `key`. Only the caller, the migrator, can give it one.
pub(super) fn is_only_fast(tiers: &Tiers, key: &[u8]) -> bool {
    !tiers.slow.runs().may_contain(key, KeyHash::of(key)).unwrap_or(true)
}
