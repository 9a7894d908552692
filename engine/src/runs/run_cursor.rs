//! The rows of one run, in either direction.
//!
//! The cursor says what it needs read and its owner reads it, so that the requests of several runs
//! can be in flight together. It asks for one block first, and for more at a time as it goes on.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::index::ExtentIndex;
use super::{Extent, Row, Run};
use crate::Result;
use crate::device::Chunk;
use crate::keys::{Direction, KeyRange};

/// What all the cursors of one scan or merge have in common.
#[derive(Clone, Copy)]
pub(super) struct ReadStyle {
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
    position: Option<ExtentPosition>,
    /// In the order in which they will be needed.
    answers: VecDeque<(Read, Result<Chunk>)>,
    /// The bytes to ask for next.
    read_ahead: u64,
}

/// A place in an extent.
#[derive(Clone)]
struct ExtentPosition {
    extent: usize,
    index: Arc<ExtentIndex>,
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
    pub(super) fn new(run: &Arc<Run>, range: &KeyRange, style: ReadStyle) -> Self {
        let range =
            KeyRange { start: range.start.clone().max(run.floor.clone()), end: range.end.clone() };
        Self {
            run: run.clone(),
            rows: Vec::new(),
            extents: if range.is_empty() { 0..0 } else { run.extents_in(&range) },
            range,
            position: None,
            answers: VecDeque::new(),
            read_ahead: if style.in_background { style.max_read } else { 0 },
        }
    }

    /// The index of the extent that it is in.
    pub(super) fn extent(&self) -> Option<usize> {
        self.position.as_ref().map(|position| position.extent)
    }

    /// Makes `rows` hold the next row, if there is one, or returns what must be read first. After
    /// an error it has moved past the block or the extent at fault.
    pub(super) fn fill(&mut self, style: ReadStyle) -> Result<Vec<Read>> {
        while self.rows.is_empty() {
            let Some((position, block)) = self.position.as_mut().and_then(|position| {
                take(&mut position.blocks.clone(), style.direction).map(|block| (position, block))
            }) else {
                self.position = None;
                let Some(index) = take(&mut self.extents, style.direction) else { break };
                self.position = Some(self.enter(index, style)?);
                continue;
            };
            let (index, place) = (position.extent, position.index.bytes_of(block));
            let has_it =
                |(read, _): &(Read, _)| read.extent == index && read.range.contains(&place.start);
            self.answers
                .drain(..self.answers.iter().position(has_it).unwrap_or(self.answers.len()));
            let Some((read, answer)) = self.answers.pop_front() else {
                return Ok(self.plan(style));
            };
            take(&mut position.blocks, style.direction);
            let chunk = answer?;
            let stored = &chunk[(place.start - read.range.start) as usize..];
            let rows =
                self.run.extents[index].with_block(place.start, stored, |block| block.rows());
            self.answers.push_front((read, Ok(chunk)));
            self.rows = rows?;
            self.rows.retain(|row| self.range.contains(&row.key));
            if style.direction == Direction::Forward {
                self.rows.reverse();
            }
        }
        Ok(Vec::new())
    }

    pub(super) fn accept(&mut self, read: Read, answer: Result<Chunk>) {
        self.answers.push_back((read, answer));
    }

    fn enter(&self, number: usize, style: ReadStyle) -> Result<ExtentPosition> {
        let extent = &self.run.extents[number];
        let index = extent.index()?;
        let mut blocks = index.blocks_in(&self.range);
        if !style.in_background {
            skip_empty_blocks(extent, &self.range, &mut blocks);
        }
        Ok(ExtentPosition { extent: number, index, blocks })
    }

    /// The reads from the next block on, which is always in the first of them.
    fn plan(&mut self, style: ReadStyle) -> Vec<Read> {
        let (mut ahead, mut extents) = (self.position.clone(), self.extents.clone());
        let (mut reads, mut planned) = (Vec::new(), 0);
        while let Some(position) = &mut ahead {
            let len = self.read_ahead.saturating_sub(planned).min(style.max_read);
            if let Some(range) = position.pass(len, style.direction) {
                planned += range.end - range.start;
                reads.push(Read { extent: position.extent, range });
                if planned >= self.read_ahead || reads.len() == style.max_reads {
                    break;
                }
            } else {
                let next = take(&mut extents, style.direction);
                ahead = next.and_then(|index| self.enter(index, style).ok());
            }
        }
        let most = style.max_read * style.max_reads as u64;
        self.read_ahead = (4 * planned).max(self.read_ahead).min(most);
        reads
    }
}

impl ExtentPosition {
    /// Passes one block, and more until they make `len` bytes. Returns where they lie.
    fn pass(&mut self, len: u64, direction: Direction) -> Option<Range<u64>> {
        let mut bytes = self.index.bytes_of(take(&mut self.blocks, direction)?);
        while bytes.end - bytes.start < len
            && let Some(next) = take(&mut self.blocks, direction)
        {
            let next = self.index.bytes_of(next);
            bytes = bytes.start.min(next.start)..bytes.end.max(next.end);
        }
        Some(bytes)
    }
}

/// A range that reaches into three blocks has the whole of the middle one, so it is not empty.
fn skip_empty_blocks(extent: &Extent, range: &KeyRange, blocks: &mut Range<usize>) {
    if blocks.len() > 2 || range.contains(&extent.info.first) || range.contains(&extent.info.last) {
        return;
    }
    extent.store.sections.notice_range_filter_use();
    let Some(filter) = extent.range_filter() else { return };
    let mut passing = blocks.clone().filter(|&block| filter.may_overlap(block, range));
    *blocks = passing.next().map_or(0..0, |first| first..passing.next().unwrap_or(first) + 1);
}
