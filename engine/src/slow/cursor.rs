//! Reading runs in key order, in either direction.

use std::sync::Arc;

use bytes::Bytes;

use super::run_cursor::{Manner, RunCursor};
use super::{Extent, Row, Run, SlowTier};
use crate::Result;
use crate::base::{Direction, KeyRange, Versions};

/// For one run of a scan: the most bytes in a read, and the most reads in flight.
const DISK_READ_AHEAD: (u64, usize) = (4 << 20, 1);
const BUCKET_READ_AHEAD: (u64, usize) = (1 << 20, 8);

/// Several runs as one. After an error it has moved past the block or extent at fault.
pub(crate) struct MergedCursor {
    cursors: Vec<RunCursor>,
    manner: Manner,
}

impl MergedCursor {
    pub(crate) fn for_scan(
        slow: &SlowTier,
        runs: &[Arc<Run>],
        range: &KeyRange,
        direction: Direction,
    ) -> Self {
        let (most, max_reads) =
            if slow.medium.bucket().is_some() { BUCKET_READ_AHEAD } else { DISK_READ_AHEAD };
        let max_read = slow.shape.extent_size.min(most);
        Self::new(runs, range, Manner { direction, max_read, max_reads, in_background: false })
    }

    pub(super) fn for_merge(slow: &SlowTier, runs: &[Arc<Run>]) -> Self {
        let max_read = slow.shape.merge_read_ahead() / runs.len().max(1) as u64;
        let manner =
            Manner { direction: Direction::Forward, max_read, max_reads: 1, in_background: true };
        Self::new(runs, &KeyRange::all(), manner)
    }

    fn new(runs: &[Arc<Run>], range: &KeyRange, manner: Manner) -> Self {
        Self {
            cursors: runs.iter().map(|run| RunCursor::new(run, range, manner)).collect(),
            manner,
        }
    }

    /// The next key.
    pub(crate) fn peek(&mut self, slow: &SlowTier) -> Result<Option<Bytes>> {
        while self.fill(slow)? {}
        let keys = self.cursors.iter().filter_map(|cursor| cursor.rows.last()).map(|row| &row.key);
        Ok(keys.min_by(|a, b| self.manner.direction.order(a, b)).cloned())
    }

    /// Has each run decode its next rows, and reads for all that cannot. Returns whether it read.
    fn fill(&mut self, slow: &SlowTier) -> Result<bool> {
        let mut reads = Vec::new();
        for (number, cursor) in self.cursors.iter_mut().enumerate() {
            if cursor.rows.is_empty() {
                reads
                    .extend(cursor.fill(slow, self.manner)?.into_iter().map(|read| (number, read)));
            }
        }
        if reads.is_empty() {
            return Ok(false);
        }
        if self.manner.in_background {
            slow.yield_to_foreground();
        }
        let wanted: Vec<_> = (reads.iter())
            .map(|(number, read)| {
                (&*self.cursors[*number].run.extents[read.extent], read.range.clone())
            })
            .collect();
        let answers = slow.read_each(&wanted);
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
