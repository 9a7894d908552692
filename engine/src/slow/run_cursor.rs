//! The rows of one run, in either direction.
//!
//! The cursor says what it needs read and its owner reads it, so that the requests of several runs
//! can be in flight together. It asks for one block first, and for more at a time as it goes on.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::outline::Outline;
use super::{Extent, Row, Run, SlowTier};
use crate::Result;
use crate::base::{Chunk, Direction, KeyRange};

/// What all the cursors of one scan or merge have in common.
#[derive(Clone, Copy)]
pub(super) struct Manner {
    pub(super) direction: Direction,
    /// A read stops at the first block that takes it to this many bytes.
    pub(super) max_read: u64,
    /// The most reads in flight for one run.
    pub(super) max_reads: usize,
    pub(super) in_background: bool,
}

/// Whole blocks of one extent.
pub(super) struct Read {
    /// Its index in the run.
    pub(super) extent: usize,
    pub(super) range: Range<u64>,
}

pub(super) struct RunCursor {
    pub(super) run: Arc<Run>,
    /// What is left of the current block, with the next row last.
    pub(super) rows: Vec<Row>,
    range: KeyRange,
    /// The extents not yet entered.
    extents: Range<usize>,
    within: Option<Within>,
    /// In the order in which they will be needed.
    answers: VecDeque<(Read, Result<Chunk>)>,
    /// The bytes to ask for next.
    read_ahead: u64,
}

/// A place in an extent.
#[derive(Clone)]
struct Within {
    index: usize,
    outline: Arc<Outline>,
    /// The blocks not yet passed.
    blocks: Range<usize>,
}

fn take(items: &mut Range<usize>, direction: Direction) -> Option<usize> {
    match direction {
        Direction::Forward => items.next(),
        Direction::Backward => items.next_back(),
    }
}

impl RunCursor {
    pub(super) fn new(run: &Arc<Run>, range: &KeyRange, manner: Manner) -> Self {
        let range =
            KeyRange { start: range.start.clone().max(run.floor.clone()), end: range.end.clone() };
        Self {
            run: run.clone(),
            rows: Vec::new(),
            extents: if range.is_empty() { 0..0 } else { run.extents_in(&range) },
            range,
            within: None,
            answers: VecDeque::new(),
            read_ahead: if manner.in_background { manner.max_read } else { 0 },
        }
    }

    /// The index of the extent that it is in.
    pub(super) fn extent(&self) -> Option<usize> {
        self.within.as_ref().map(|within| within.index)
    }

    /// Makes `rows` hold the next row, if there is one, or returns what must be read first. After
    /// an error it has moved past the block or the extent at fault.
    pub(super) fn fill(&mut self, slow: &SlowTier, manner: Manner) -> Result<Vec<Read>> {
        while self.rows.is_empty() {
            let Some((within, block)) = self.within.as_mut().and_then(|within| {
                take(&mut within.blocks.clone(), manner.direction).map(|block| (within, block))
            }) else {
                self.within = None;
                let Some(index) = take(&mut self.extents, manner.direction) else { break };
                self.within = Some(self.enter(slow, index, manner)?);
                continue;
            };
            let (index, place) = (within.index, within.outline.bytes_of(block));
            let has_it =
                |(read, _): &(Read, _)| read.extent == index && read.range.contains(&place.start);
            self.answers
                .drain(..self.answers.iter().position(has_it).unwrap_or(self.answers.len()));
            let Some((read, answer)) = self.answers.pop_front() else {
                return Ok(self.plan(slow, manner));
            };
            take(&mut within.blocks, manner.direction);
            let chunk = answer?;
            let stored = &chunk[(place.start - read.range.start) as usize..];
            let rows = slow
                .with_block(&self.run.extents[index], place.start, stored, |block| block.rows());
            self.answers.push_front((read, Ok(chunk)));
            self.rows = rows?;
            self.rows.retain(|row| self.range.contains(&row.key));
            if manner.direction == Direction::Forward {
                self.rows.reverse();
            }
        }
        Ok(Vec::new())
    }

    pub(super) fn accept(&mut self, read: Read, answer: Result<Chunk>) {
        self.answers.push_back((read, answer));
    }

    fn enter(&self, slow: &SlowTier, index: usize, manner: Manner) -> Result<Within> {
        let extent = &self.run.extents[index];
        let outline = slow.outline(extent)?;
        let mut blocks = outline.blocks_in(&self.range);
        if !manner.in_background {
            slow.skip_empty_blocks(extent, &self.range, &mut blocks);
        }
        Ok(Within { index, outline, blocks })
    }

    /// The reads from the next block on, which is always in the first of them.
    fn plan(&mut self, slow: &SlowTier, manner: Manner) -> Vec<Read> {
        let (mut ahead, mut extents) = (self.within.clone(), self.extents.clone());
        let (mut reads, mut planned) = (Vec::new(), 0);
        while let Some(within) = &mut ahead {
            let len = self.read_ahead.saturating_sub(planned).min(manner.max_read);
            if let Some(range) = within.pass(len, manner.direction) {
                planned += range.end - range.start;
                reads.push(Read { extent: within.index, range });
                if planned >= self.read_ahead || reads.len() == manner.max_reads {
                    break;
                }
            } else {
                let next = take(&mut extents, manner.direction);
                ahead = next.and_then(|index| self.enter(slow, index, manner).ok());
            }
        }
        let most = manner.max_read * manner.max_reads as u64;
        self.read_ahead = (4 * planned).max(self.read_ahead).min(most);
        reads
    }
}

impl Within {
    /// Passes one block, and more until they make `len` bytes. Returns where they lie.
    fn pass(&mut self, len: u64, direction: Direction) -> Option<Range<u64>> {
        let mut bytes = self.outline.bytes_of(take(&mut self.blocks, direction)?);
        while bytes.end - bytes.start < len
            && let Some(next) = take(&mut self.blocks, direction)
        {
            let next = self.outline.bytes_of(next);
            bytes = bytes.start.min(next.start)..bytes.end.max(next.end);
        }
        Some(bytes)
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
