//! Merging adjacent runs, and rewriting one in another codec.
//!
//! A merge works in slices, and commits after each. The output run then holds the keys below some
//! floor and the inputs hold the rest, which is a sound set of runs in itself. So inputs are freed
//! as the merge goes, and one that is cut short leaves nothing to undo.

use std::sync::Arc;

use bytes::Bytes;

use super::writer::needs_own_extent;
use super::{
    Codec, MergedCursor, Piece, Purpose, Run, RunSet, RunStore, RunWriter, WriteError, Written,
};
use crate::ids::{MigrationId, RunId, Seq};
use crate::keys::{Key, KeyRange, Retention, Version, Versions, separator};

/// The extents in a slice, while space is plentiful.
const SLICE_EXTENTS: usize = 32;
/// A floor may be this much longer than the bound of the extent that it follows.
const FLOOR_SLACK: usize = 384;

pub(crate) struct Merge {
    /// Newest first.
    pub(crate) inputs: Vec<RunId>,
    pub(crate) output: RunId,
    /// Of the inputs, at the start.
    pub(crate) size: u64,
    migration: MigrationId,
    codec: Codec,
    /// The inputs that are Snappy and will be recompressed.
    pub(crate) recompressions: u64,
    /// Whether the oldest run is an input, so that tombstones have nothing left to hide.
    nothing_older: bool,
    share: f64,
    work: Option<SliceWriter>,
    store: Arc<RunStore>,
}

/// A slice under way.
struct SliceWriter {
    cursor: MergedCursor,
    writer: RunWriter,
    last_key: Bytes,
}

/// A finished slice, ready to commit.
pub(crate) struct MergedSlice {
    pub(crate) written: Written,
    /// Above every key that was merged, and above none that is left. `None` ends the merge.
    floor: Option<Key>,
    /// For each input, the pieces that it no longer needs.
    finished: Vec<(RunId, usize)>,
    output: RunId,
    migration: MigrationId,
}

impl Merge {
    pub(super) fn new(store: &Arc<RunStore>, set: &RunSet, inputs: std::ops::Range<usize>) -> Self {
        let runs = &set.runs[inputs.clone()];
        let is_dense = runs.iter().any(|run| run.codec.is_dense() || set.is_past_migration(run));
        let rows: u64 = runs.iter().map(|run| run.sum(|extent| extent.rows)).sum();
        Self {
            inputs: runs.iter().map(|run| run.id).collect(),
            output: RunId(store.ids.draw()),
            size: runs.iter().map(|run| run.size()).sum(),
            migration: runs.iter().map(|run| run.migration).max().unwrap_or_default(),
            codec: if is_dense { store.dense_codec } else { Codec::Snappy },
            recompressions: runs.iter().filter(|run| is_dense && run.codec == Codec::Snappy).count()
                as u64,
            nothing_older: inputs.end == set.runs.len(),
            share: set.share_of(rows),
            work: None,
            store: store.clone(),
        }
    }

    pub(crate) fn is_between_slices(&self) -> bool {
        self.work.is_none()
    }

    /// Writes about one extent, and if asked to `pause` ends the slice there. A slice that it
    /// returns must be committed before the next step. `replaced_at` may know of a version that
    /// lies above a key's newest in the inputs.
    pub(crate) fn step(
        &mut self,
        set: &RunSet,
        retention: &Retention,
        mut replaced_at: impl FnMut(&[u8], Seq) -> Option<Seq>,
        pause: bool,
    ) -> Result<Option<MergedSlice>, WriteError> {
        let mut work = self.work.take().unwrap_or_else(|| self.start_slice(set, retention));
        let (extents_before, mut read) = (work.writer.extents(), 0);
        while work.writer.extents() == extents_before
            && read < 4 * self.store.shape.extent_size
            && let Some(key) = work.cursor.peek()?
        {
            let mut versions: Versions<_> =
                work.cursor.take(&key).into_iter().map(|row| (row.version, row.value)).collect();
            read += versions.iter().map(|(_, value)| (key.len() + value.len()) as u64).sum::<u64>();
            let above = versions.first().and_then(|(newest, _)| replaced_at(&key, newest.seq));
            retention.thin_beneath(&key, &mut versions, above, self.nothing_older);
            self.write(&mut work, &key, versions)?;
            work.last_key = key;
        }

        // The manifest keeps the floor for every input, so a slice ends only where that is short.
        let floor = work.cursor.peek()?.map(|next| Key::from(separator(&work.last_key, &next)));
        let is_short_of_space =
            self.store.space.room(Purpose::Records) < self.store.shape.extent_size;
        let at_boundary = work.writer.extents() > extents_before
            && floor
                .as_ref()
                .is_some_and(|it| it.len() <= work.writer.last_bound_len() + FLOOR_SLACK);
        if floor.is_some()
            && !(at_boundary
                && (pause || is_short_of_space || work.writer.extents() >= SLICE_EXTENTS))
        {
            self.work = Some(work);
            return Ok(None);
        }
        Ok(Some(MergedSlice {
            written: work.writer.finish()?,
            floor,
            finished: work.cursor.pieces_finished(),
            output: self.output,
            migration: self.migration,
        }))
    }

    fn start_slice(&self, set: &RunSet, retention: &Retention) -> SliceWriter {
        let runs: Vec<_> =
            set.runs.iter().filter(|run| self.inputs.contains(&run.id)).cloned().collect();
        let readers = retention.clone();
        SliceWriter {
            cursor: MergedCursor::for_merge(&self.store, &runs, &KeyRange::all())
                .for_readers(move |start, end| readers.is_read_between(start, end)),
            writer: RunWriter::new(
                &self.store,
                self.codec,
                Purpose::Merge,
                self.share,
                retention.settled,
            ),
            last_key: Bytes::new(),
        }
    }

    fn write(
        &self,
        work: &mut SliceWriter,
        key: &[u8],
        versions: Versions<(Version, Bytes)>,
    ) -> Result<(), WriteError> {
        let (Some((newest, _)), Some((oldest, _))) = (versions.first(), versions.last()) else {
            return Ok(());
        };
        if needs_own_extent(self.store.shape, &versions) {
            // The counts must be right too, or they could call for the same merge for ever.
            let tombstones =
                versions.iter().filter(|(version, _)| !version.is_value()).count() as u64;
            let expiries = || versions.iter().filter_map(|(version, _)| version.expires);
            let counts = (
                tombstones,
                expiries().count() as u64,
                expiries().min().unwrap_or_default(),
                expiries().max().unwrap_or_default(),
            );
            let same = work.cursor.pieces_just_finished().find(|extent| {
                let info = &extent.info;
                (info.newest, info.oldest, info.rows)
                    == (newest.seq, oldest.seq, versions.len() as u64)
                    && info.rows == info.old_rows + 1
                    && (info.tombstones, info.expiring, info.first_expiry, info.last_expiry)
                        == counts
                    && (info.codec == self.codec
                        || self.store.space.room(Purpose::Records) < 2 * info.size())
            });
            if let Some(extent) = same.map(|piece| piece.extent.clone()) {
                return work.writer.adopt(extent);
            }
        }
        work.writer.add(key, &versions)
    }
}

impl MergedSlice {
    pub(crate) fn ends_the_merge(&self) -> bool {
        self.floor.is_none()
    }

    /// Moves the keys below the floor from the inputs to the output.
    pub(crate) fn apply(self, runs: &mut Vec<Arc<Run>>) {
        let Self { written, floor, finished, output, migration } = self;
        let is_input = |run: &Arc<Run>| finished.iter().any(|(id, _)| *id == run.id);
        match runs.iter_mut().find(|run| run.id == output) {
            Some(run) => {
                let run = Arc::make_mut(run);
                run.pieces.extend(written.extents.into_iter().map(Piece::from));
                run.order_bounds();
            }
            None => {
                let after_inputs = runs.iter().rposition(is_input).map_or(0, |last| last + 1);
                runs.insert(after_inputs, Arc::new(written.into_run(output, migration)));
            }
        }
        for (id, pieces) in finished {
            for run in runs.iter_mut().filter(|run| run.id == id).map(Arc::make_mut) {
                run.pieces.drain(..pieces);
                run.raise_floor(floor.as_deref().unwrap_or_default());
            }
        }
        runs.retain(|run| !run.pieces.is_empty());
    }
}
