//! Reading runs in key order, in either direction.

use std::sync::Arc;

use bytes::Bytes;

use super::run_cursor::{ReadStyle, RunCursor};
use super::{Gap, HeldBlocks, Piece, Row, Run, RunStore};
use crate::Result;
use crate::ids::RunId;
use crate::keys::{Direction, KeyRange, Versions};

/// Several runs as one. After an error it has moved past the keys at fault.
pub(crate) struct MergedCursor {
    /// Empty while it is [suspended](Self::suspend).
    runs: Vec<Arc<Run>>,
    cursors: Vec<RunCursor>,
    style: ReadStyle,
    store: Arc<RunStore>,
    has_read: bool,
}

impl MergedCursor {
    pub(crate) fn for_scan(
        store: &Arc<RunStore>,
        runs: &[Arc<Run>],
        range: &KeyRange,
        direction: Direction,
    ) -> Self {
        Self::new(store, runs, range, scan_style(store, direction))
    }

    /// Has a scan cache and hold the first blocks that it reads.
    pub(crate) fn warming(mut self, warms: bool) -> Self {
        self.style.warms = warms;
        self
    }

    pub(crate) fn for_merge(store: &Arc<RunStore>, runs: &[Arc<Run>], range: &KeyRange) -> Self {
        Self::new(store, runs, range, background_style(store, runs))
    }

    /// It reads only the blocks that are neither `held` nor cached.
    pub(crate) fn for_promotion(
        store: &Arc<RunStore>,
        runs: &[Arc<Run>],
        range: &KeyRange,
        held: HeldBlocks,
    ) -> Self {
        let style = ReadStyle { uses_caches: true, held, ..background_style(store, runs) };
        Self::new(store, runs, range, style)
    }

    /// The blocks that it has held for [warming](Self::warming).
    pub(crate) fn into_held(self) -> HeldBlocks {
        let mut held = HeldBlocks::default();
        self.cursors.into_iter().for_each(|cursor| held.append(cursor.kept));
        held
    }

    /// Whether it has asked the device for any block.
    pub(crate) fn has_read(&self) -> bool {
        self.has_read
    }

    fn new(store: &Arc<RunStore>, runs: &[Arc<Run>], range: &KeyRange, style: ReadStyle) -> Self {
        let cursors = runs.iter().map(|run| RunCursor::new(run, range, &style)).collect();
        Self { runs: runs.into(), cursors, style, store: store.clone(), has_read: false }
    }

    /// Lets go of the runs, so that their space can be reused while it waits.
    pub(crate) fn suspend(&mut self) {
        self.runs.clear();
    }

    /// `runs` must be those that it was made with.
    pub(crate) fn resume(&mut self, runs: &[Arc<Run>]) {
        self.runs = runs.into();
    }

    /// The next key.
    pub(crate) fn peek(&mut self) -> Result<Option<Bytes>> {
        self.peek_or_gap().map_err(|(_, gap)| gap.error)
    }

    /// The same, for a caller who wants to know what it could not read, and in which run.
    pub(crate) fn peek_or_gap(&mut self) -> Result<Option<Bytes>, (RunId, Box<Gap>)> {
        while self.fill()? {}
        let keys = self.cursors.iter().filter_map(|cursor| cursor.rows.last()).map(|row| &row.key);
        Ok(keys.min_by(|a, b| self.style.direction.order(a, b)).cloned())
    }

    /// Has each run decode its next rows, and reads for all that cannot. Returns whether it read.
    fn fill(&mut self) -> Result<bool, (RunId, Box<Gap>)> {
        let mut reads = Vec::new();
        for (number, (cursor, run)) in self.cursors.iter_mut().zip(&self.runs).enumerate() {
            if cursor.rows.is_empty() {
                let wanted = cursor.fill(run, &self.style).map_err(|gap| (run.id, gap))?;
                reads.extend(wanted.into_iter().map(|read| (number, read)));
            }
        }
        if reads.is_empty() {
            return Ok(false);
        }
        if !self.style.in_background && !self.has_read {
            self.store.wasted.add_for_scan(reads.len() as u64 - 1);
        }
        self.has_read = true;
        let wanted: Vec<_> = (reads.iter())
            .map(|(number, read)| {
                (&*self.runs[*number].pieces[read.piece].info, read.range.clone())
            })
            .collect();
        let answers = match self.style.in_background {
            true => self.store.space.read_in_background(&wanted),
            false => self.store.space.read_each(&wanted),
        };
        for ((number, read), answer) in reads.into_iter().zip(answers) {
            self.cursors[number].accept(read, answer);
        }
        Ok(true)
    }

    /// Takes every version of `key`, which [`peek`](Self::peek) has just returned, newest first.
    pub(crate) fn take(&mut self, key: &[u8]) -> Versions<Row> {
        self.take_with(key, |_, _| ())
    }

    /// The same, and shows `visit` where each came from.
    #[inline]
    pub(crate) fn take_with(
        &mut self,
        key: &[u8],
        mut visit: impl FnMut(&Piece, &Row),
    ) -> Versions<Row> {
        let mut versions = Versions::new();
        for (cursor, run) in self.cursors.iter_mut().zip(&self.runs) {
            while let Some(row) = cursor.rows.pop_if(|row| row.key == key) {
                cursor.piece.into_iter().for_each(|piece| visit(&run.pieces[piece], &row));
                versions.push(row);
            }
        }
        versions.sort_by_key(|row| std::cmp::Reverse(row.version.seq));
        versions
    }

    /// Just after a `take`: the pieces in which the key was the last of a block.
    pub(super) fn pieces_just_finished(&self) -> impl Iterator<Item = &Piece> {
        let emptied =
            self.cursors.iter().zip(&self.runs).filter(|(cursor, _)| cursor.rows.is_empty());
        emptied.filter_map(|(cursor, run)| Some(&run.pieces[cursor.piece?]))
    }

    /// Just after a forward `peek`: for each run, how many pieces have no rows left.
    pub(super) fn pieces_finished(&self) -> Vec<(RunId, usize)> {
        let finished = |(cursor, run): (&RunCursor, &Arc<Run>)| {
            (run.id, cursor.piece.unwrap_or(run.pieces.len()))
        };
        self.cursors.iter().zip(&self.runs).map(finished).collect()
    }
}

fn scan_style(store: &RunStore, direction: Direction) -> ReadStyle {
    let (most, max_reads) = store.space.read_ahead();
    ReadStyle {
        direction,
        // It adds an eighth to the time of the seek, and mostly spares a short scan a second one.
        first_read: store.shape.read_cost / 8,
        max_read: store.shape.extent_size.min(most),
        max_reads,
        in_background: false,
        uses_caches: true,
        warms: false,
        held: HeldBlocks::default(),
    }
}

fn background_style(store: &RunStore, runs: &[Arc<Run>]) -> ReadStyle {
    let max_read = store.shape.merge_read_ahead / runs.len().max(1) as u64;
    ReadStyle {
        first_read: max_read,
        max_read,
        max_reads: 1,
        in_background: true,
        uses_caches: false,
        ..scan_style(store, Direction::Forward)
    }
}
