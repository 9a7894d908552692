//! The rows of one run, in either direction.
//!
//! The cursor says what it needs read and its owner reads it, so that the requests of several runs
//! can be in flight together. It asks for little first, and for more at a time as it goes on.
//!
//! A long value has an extent to itself. The cursor *waits* before such a piece until its owner has
//! no earlier key, so that the runs do not each hold one in memory.

use std::collections::VecDeque;
use std::ops::Range;

use super::block::{Block, LONG_BLOCK};
use super::block_rows::BlockRows;
use super::block_walk::{BlockWalk, Gap, WalkedBlock};
use super::read_style::ReadStyle;
use super::{HeldBlocks, Piece, Run};
use crate::Result;
use crate::device::Chunk;
use crate::keys::{Direction, KeyRange, RangeDelete};

/// A scan caches and holds this many blocks of a run at most, so that a long one displaces little.
const MOST_KEPT: usize = 8;

/// Whole blocks of one piece.
pub(super) struct Read {
    /// Its index in the run.
    pub(super) piece: usize,
    pub(super) range: Range<u64>,
}

pub(super) struct RunCursor {
    pub(super) rows: BlockRows,
    /// The index of that block's piece, unless the run has ended.
    pub(super) piece: Option<usize>,
    /// Whether it has yet to be told to enter that piece.
    pub(super) is_waiting: bool,
    walk: BlockWalk,
    /// What the walk has given, and has not been decoded.
    ahead: VecDeque<Result<WalkedBlock, Box<Gap>>>,
    /// In the order in which they will be needed.
    answers: VecDeque<(Read, Result<Chunk>)>,
    /// The bytes to ask for next.
    read_ahead: u64,
    /// The blocks that it has decoded since it last asked.
    blocks_used: usize,
    /// The first blocks of a scan that warms are cached, and held too where seeks are dear.
    blocks_kept: usize,
    pub(super) kept: HeldBlocks,
    /// Whether it has read a block and not yet found a row.
    awaits_first_row: bool,
    has_found_rows: bool,
}

impl RunCursor {
    pub(super) fn new(run: &Run, range: &KeyRange, style: &ReadStyle) -> Self {
        Self {
            rows: BlockRows::new(style.direction),
            piece: None,
            is_waiting: false,
            walk: BlockWalk::new(run, range, style.direction, style.uses_caches),
            ahead: VecDeque::new(),
            answers: VecDeque::new(),
            read_ahead: style.first_read,
            blocks_used: 0,
            blocks_kept: 0,
            kept: HeldBlocks::default(),
            awaits_first_row: false,
            has_found_rows: false,
        }
    }

    /// Makes `rows` hold the next row, if there is one and it need not wait, or returns what must be
    /// read first. After an error it has moved past the keys at fault.
    pub(super) fn fill(&mut self, run: &Run, style: &ReadStyle) -> Result<Vec<Read>, Box<Gap>> {
        while self.rows.is_empty() && !self.is_waiting {
            let Some(next) = self.ahead.pop_front().or_else(|| self.walk.next(run).transpose())
            else {
                self.piece = None;
                self.count_outcome(run, style, true);
                break;
            };
            let next = next?;
            if run.pieces[next.piece].has_one_key() && self.piece != Some(next.piece) {
                (self.piece, self.is_waiting) = (Some(next.piece), true);
                self.ahead.push_front(Ok(next));
                break;
            }
            let Some(block) = self.block_in_hand(run, &next, style) else {
                self.ahead.push_front(Ok(next));
                return Ok(self.plan(run, style));
            };
            let piece = &run.pieces[next.piece];
            if let Ok(block) = &block
                && self.keeps(block, style)
            {
                self.blocks_kept += 1;
                if piece.store.shape.seeks_are_dear {
                    self.kept.push(piece, &next.address, block);
                }
            }
            let load =
                |block| self.rows.load(&block).ok_or_else(|| piece.damaged_block(&next.address));
            block.and_then(load).map_err(|error| Gap { error, keys: next.keys(piece) })?;
            self.piece = Some(next.piece);
            self.blocks_used += 1;
            for keys in [&self.walk.range].into_iter().chain(piece.clip.as_deref()) {
                self.rows.narrow(keys);
            }
            if !self.rows.is_empty() {
                self.count_outcome(run, style, false);
                self.has_found_rows = true;
            }
        }
        Ok(Vec::new())
    }

    /// Gives up the keys outside `rest`. It keeps what it has read of those inside.
    pub(super) fn skip_to(&mut self, run: &Run, rest: &KeyRange, style: &ReadStyle) {
        if rest.covers(&self.walk.range) {
            return;
        }
        self.walk.range = self.walk.range.intersection(rest);
        let rest = &self.walk.range;
        self.rows.narrow(rest);
        let is_passed = |next: &Result<WalkedBlock, Box<Gap>>| match next {
            Ok(block) => !block.keys(&run.pieces[block.piece]).overlaps(rest),
            Err(gap) => !gap.keys.overlaps(rest),
        };
        while self.rows.is_empty() && self.ahead.front().is_some_and(is_passed) {
            self.ahead.pop_front();
            self.is_waiting = false;
        }
        if self.rows.is_empty() && self.ahead.is_empty() {
            self.walk.restart(run);
            if self.blocks_used < 2 {
                self.read_ahead = style.first_read;
            }
        }
    }

    /// Leaves its next block unread.
    pub(super) fn pass_block(&mut self) {
        self.ahead.pop_front();
        self.is_waiting = false;
    }

    /// Passes the keys that `delete` hides for certain. It must have reached the start of those.
    pub(super) fn skip_deleted(&mut self, run: &Run, delete: &RangeDelete, style: &ReadStyle) {
        let mut hidden = delete.range.intersection(&self.walk.range);
        let mut pieces = run.pieces[run.pieces_in(&hidden)].iter();
        let is_newer = |piece: &&Piece| piece.info.newest >= delete.seq;
        let newer = match style.direction {
            Direction::Forward => pieces.find(is_newer),
            Direction::Backward => pieces.rfind(is_newer),
        };
        if let Some(newer) = newer {
            hidden.advance_beyond(newer.keys(), style.direction.reversed());
        }
        if !hidden.is_empty() {
            let mut rest = KeyRange::all();
            rest.advance_beyond(&hidden, style.direction);
            self.skip_to(run, &rest, style);
        }
    }

    pub(super) fn accept(&mut self, read: Read, answer: Result<Chunk>) {
        self.answers.push_back((read, answer));
        self.awaits_first_row = !self.has_found_rows;
    }

    /// Tells the store whether a range filter could have spared a scan its first read.
    fn count_outcome(&mut self, run: &Run, style: &ReadStyle, was_in_vain: bool) {
        if std::mem::take(&mut self.awaits_first_row)
            && let Some(piece) = run.pieces.first()
            && style.uses_caches
            && piece.store.shape.seeks_are_dear
        {
            piece.store.range_filter_demand.count_read(run.id, was_in_vain);
        }
    }

    fn keeps(&self, block: &Block, style: &ReadStyle) -> bool {
        style.warms && self.blocks_kept < MOST_KEPT && block.rows.len() <= LONG_BLOCK
    }

    /// `None` if it has to be read.
    fn block_in_hand(
        &mut self,
        run: &Run,
        wanted: &WalkedBlock,
        style: &ReadStyle,
    ) -> Option<Result<Block>> {
        let (piece, address) = (&run.pieces[wanted.piece], &wanted.address);
        let has_it = |(read, _): &(Read, _)| {
            read.piece == wanted.piece
                && read.range.start <= address.bytes.start
                && address.bytes.end <= read.range.end
        };
        self.answers.drain(..self.answers.iter().position(has_it).unwrap_or(self.answers.len()));
        let Some((read, answer)) = self.answers.pop_front() else {
            let cached = || style.uses_caches.then(|| piece.cached_block(address, style.warms))?;
            return style.held.get(piece, address).or_else(cached).map(Ok);
        };
        Some(answer.and_then(|chunk| {
            let block = piece
                .decode_block(address, &chunk[(address.bytes.start - read.range.start) as usize..]);
            if read.range != address.bytes {
                self.answers.push_front((read, Ok(chunk)));
            }
            if let Ok(block) = &block
                && self.keeps(block, style)
            {
                piece.cache_block(address, block);
            }
            block
        }))
    }

    /// The reads from the next block on, which is always in the first of them.
    fn plan(&mut self, run: &Run, style: &ReadStyle) -> Vec<Read> {
        let (mut reads, mut planned) = (Vec::<Read>::new(), 0);
        for at in 0.. {
            if at == self.ahead.len() {
                self.ahead.extend(self.walk.next(run).transpose());
            }
            let Some(Ok(WalkedBlock { piece, address, .. })) = self.ahead.get(at) else { break };
            if at > 0 && run.pieces[*piece].has_one_key() {
                break;
            }
            let (bytes, count) = (address.bytes.clone(), reads.len());
            let adjoins = |read: &&mut Read| {
                read.piece == *piece
                    && read.range.end - read.range.start < style.max_read
                    && (read.range.end == bytes.start || read.range.start == bytes.end)
            };
            match reads.last_mut().filter(adjoins) {
                Some(Read { range, .. }) => {
                    *range = range.start.min(bytes.start)..range.end.max(bytes.end)
                }
                None if count == style.max_reads => break,
                None => reads.push(Read { piece: *piece, range: bytes.clone() }),
            }
            planned += bytes.end - bytes.start;
            if planned >= self.read_ahead {
                break;
            }
        }
        self.blocks_used = 0;
        let most = style.max_read * style.max_reads as u64;
        self.read_ahead = (4 * planned).max(self.read_ahead).min(most);
        reads
    }
}
