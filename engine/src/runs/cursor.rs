//! Reading runs in key order, in either direction.

use std::sync::Arc;

use bytes::Bytes;

use super::run_cursor::{ReadStyle, RunCursor};
use super::{Extent, Row, Run, RunStore};
use crate::Result;
use crate::keys::{Direction, KeyRange, Versions};

/// Several runs as one. After an error it has moved past the block or extent at fault.
pub(crate) struct MergedCursor {
    cursors: Vec<RunCursor>,
    style: ReadStyle,
    store: Arc<RunStore>,
}

impl MergedCursor {
    pub(crate) fn for_scan(
        store: &Arc<RunStore>,
        runs: &[Arc<Run>],
        range: &KeyRange,
        direction: Direction,
    ) -> Self {
        let (most, max_reads) = store.space.read_ahead();
        let max_read = store.shape.extent_size.min(most);
        Self::new(
            store,
            runs,
            range,
            ReadStyle { direction, max_read, max_reads, in_background: false },
        )
    }

    pub(super) fn for_merge(store: &Arc<RunStore>, runs: &[Arc<Run>]) -> Self {
        let max_read = store.shape.merge_read_ahead() / runs.len().max(1) as u64;
        let style = ReadStyle {
            direction: Direction::Forward,
            max_read,
            max_reads: 1,
            in_background: true,
        };
        Self::new(store, runs, &KeyRange::all(), style)
    }

    fn new(store: &Arc<RunStore>, runs: &[Arc<Run>], range: &KeyRange, style: ReadStyle) -> Self {
        Self {
            cursors: runs.iter().map(|run| RunCursor::new(run, range, style)).collect(),
            style,
            store: store.clone(),
        }
    }

    /// The next key.
    pub(crate) fn peek(&mut self) -> Result<Option<Bytes>> {
        while self.fill()? {}
        let keys = self.cursors.iter().filter_map(|cursor| cursor.rows.last()).map(|row| &row.key);
        Ok(keys.min_by(|a, b| self.style.direction.order(a, b)).cloned())
    }

    /// Has each run decode its next rows, and reads for all that cannot. Returns whether it read.
    fn fill(&mut self) -> Result<bool> {
        let mut reads = Vec::new();
        for (number, cursor) in self.cursors.iter_mut().enumerate() {
            if cursor.rows.is_empty() {
                reads.extend(cursor.fill(self.style)?.into_iter().map(|read| (number, read)));
            }
        }
        if reads.is_empty() {
            return Ok(false);
        }
        if self.style.in_background {
            self.store.space.yield_to_gets();
        }
        let wanted: Vec<_> = (reads.iter())
            .map(|(number, read)| {
                (&self.cursors[*number].run.extents[read.extent].info, read.range.clone())
            })
            .collect();
        let answers = self.store.space.read_each(&wanted);
        for ((number, read), answer) in reads.into_iter().zip(answers) {
            self.cursors[number].accept(read, answer);
        }
        Ok(true)
    }

    /// Takes every version of `key`, which [`peek`](Self::peek) has just returned.
    pub(crate) fn take(&mut self, key: &[u8]) -> Versions<Row> {
        let mut versions = Versions::new();
        for cursor in &mut self.cursors {
            while let Some(row) = cursor.rows.pop_if(|row| row.key == key) {
                versions.push(row);
            }
        }
        versions.sort_by_key(|row| std::cmp::Reverse(row.version.seq));
        versions
    }

    /// Just after a `take`: the extents in which the key was the last of a block.
    pub(super) fn extents_just_finished(&self) -> impl Iterator<Item = &Arc<Extent>> {
        let emptied = self.cursors.iter().filter(|cursor| cursor.rows.is_empty());
        emptied.filter_map(|cursor| Some(&cursor.run.extents[cursor.extent()?]))
    }

    /// Just after a forward `peek`: for each run, how many extents have no rows left.
    pub(super) fn extents_finished(&self) -> Vec<usize> {
        let finished = |cursor: &RunCursor| cursor.extent().unwrap_or(cursor.run.extents.len());
        self.cursors.iter().map(finished).collect()
    }
}
