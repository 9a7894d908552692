//! Reading runs in key order, in either direction.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use bytes::Bytes;

use super::outline::Outline;
use super::{Extent, Row, Run, SlowTier};
use crate::Result;
use crate::base::{Chunk, Direction, KeyRange, Versions};

fn take<T>(items: &mut impl DoubleEndedIterator<Item = T>, direction: Direction) -> Option<T> {
    match direction {
        Direction::Forward => items.next(),
        Direction::Backward => items.next_back(),
    }
}

/// The rows of one run. It reads one block first, and more at a time as it goes on.
struct RunCursor {
    run: Arc<Run>,
    range: KeyRange,
    /// The extents not yet entered.
    extents: Range<usize>,
    within: Option<Within>,
    /// What is left of the current block, with the next row last.
    rows: Vec<Row>,
    read_ahead: u64,
}

/// A cursor's place in an extent.
struct Within {
    index: usize,
    outline: Arc<Outline>,
    /// The blocks not yet decoded.
    blocks: Range<usize>,
    /// The bytes last read, and where in the extent they start.
    buffer: Option<(u64, Chunk)>,
}

/// What all the cursors of one scan or merge have in common.
#[derive(Clone, Copy)]
struct Manner {
    direction: Direction,
    max_read_ahead: u64,
    in_background: bool,
}

impl RunCursor {
    /// Makes `rows` hold the next row, if there is one.
    fn fill(&mut self, slow: &SlowTier, manner: Manner) -> Result<()> {
        while self.rows.is_empty() {
            if let Some(within) = &mut self.within
                && let Some(block) = take(&mut within.blocks, manner.direction)
            {
                let extent = &self.run.extents[within.index];
                self.rows = within.rows_of(slow, extent, block, &mut self.read_ahead, manner)?;
                self.rows.retain(|row| self.range.contains(&row.key));
                if manner.direction == Direction::Forward {
                    self.rows.reverse();
                }
                continue;
            }
            self.within = None;
            let Some(index) = take(&mut self.extents, manner.direction) else { break };
            let outline = slow.outline(&self.run.extents[index])?;
            let mut blocks = outline.blocks_in(&self.range);
            if !manner.in_background {
                slow.skip_empty_blocks(&self.run.extents[index], &self.range, &mut blocks);
            }
            self.within = Some(Within { index, outline, blocks, buffer: None });
        }
        Ok(())
    }
}

impl SlowTier {
    /// A range that reaches into three blocks has the whole of the middle one, so it is not empty.
    fn skip_empty_blocks(&self, extent: &Extent, range: &KeyRange, blocks: &mut Range<usize>) {
        if blocks.len() > 2
            || range.contains(&extent.info.first)
            || range.contains(&extent.info.last)
        {
            return;
        }
        self.range_filters_used.store(true, Ordering::Relaxed);
        let Some(filter) = self.range_filter(extent) else { return };
        let mut passing = blocks.clone().filter(|&block| filter.may_overlap(block, range));
        *blocks = passing.next().map_or(0..0, |first| first..passing.next().unwrap_or(first) + 1);
    }
}

impl Within {
    fn rows_of(
        &mut self,
        slow: &SlowTier,
        extent: &Extent,
        block: usize,
        read_ahead: &mut u64,
        manner: Manner,
    ) -> Result<Vec<Row>> {
        let place = self.outline.bytes_of(block);
        let covers = |(start, chunk): &(u64, Chunk)| {
            *start <= place.start && place.end <= start + chunk.len() as u64
        };
        let (start, chunk) = match self.buffer.take().filter(covers) {
            Some(buffer) => buffer,
            None => {
                let (mut bytes, mut rest) = (place.clone(), self.blocks.clone());
                while bytes.end - bytes.start < *read_ahead
                    && let Some(next) = take(&mut rest, manner.direction)
                {
                    let next = self.outline.bytes_of(next);
                    bytes = bytes.start.min(next.start)..bytes.end.max(next.end);
                }
                *read_ahead =
                    (4 * (bytes.end - bytes.start)).max(*read_ahead).min(manner.max_read_ahead);
                if manner.in_background {
                    slow.yield_to_foreground();
                }
                (bytes.start, slow.read_extent(extent, bytes)?)
            }
        };
        let stored = &chunk[(place.start - start) as usize..];
        let rows = slow.with_block(extent, place.start, stored, |block| block.rows());
        self.buffer = Some((start, chunk));
        rows
    }
}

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
        let max_read_ahead = slow.shape.extent_size.min(4 << 20);
        Self::new(runs, range, Manner { direction, max_read_ahead, in_background: false })
    }

    pub(super) fn for_merge(slow: &SlowTier, runs: &[Arc<Run>]) -> Self {
        let max_read_ahead = slow.shape.merge_read_ahead() / runs.len().max(1) as u64;
        let manner = Manner { direction: Direction::Forward, max_read_ahead, in_background: true };
        Self::new(runs, &KeyRange::all(), manner)
    }

    fn new(runs: &[Arc<Run>], range: &KeyRange, manner: Manner) -> Self {
        let cursor = |run: &Arc<Run>| {
            let range = KeyRange {
                start: range.start.clone().max(run.floor.clone()),
                end: range.end.clone(),
            };
            RunCursor {
                run: run.clone(),
                extents: if range.is_empty() { 0..0 } else { run.extents_in(&range) },
                range,
                within: None,
                rows: Vec::new(),
                read_ahead: if manner.in_background { manner.max_read_ahead } else { 0 },
            }
        };
        Self { cursors: runs.iter().map(cursor).collect(), manner }
    }

    /// The next key.
    pub(crate) fn peek(&mut self, slow: &SlowTier) -> Result<Option<Bytes>> {
        self.cursors.iter_mut().try_for_each(|cursor| cursor.fill(slow, self.manner))?;
        let keys = self.cursors.iter().filter_map(|cursor| cursor.rows.last()).map(|row| &row.key);
        Ok(keys.min_by(|a, b| self.manner.direction.order(a, b)).cloned())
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
        emptied.filter_map(|cursor| Some(&cursor.run.extents[cursor.within.as_ref()?.index]))
    }

    /// Just after a forward `peek`: for each run, how many extents have no rows left.
    pub(super) fn extents_finished(&self) -> Vec<usize> {
        let finished = |cursor: &RunCursor| {
            cursor.within.as_ref().map_or(cursor.run.extents.len(), |within| within.index)
        };
        self.cursors.iter().map(finished).collect()
    }
}
