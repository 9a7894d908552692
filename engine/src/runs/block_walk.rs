//! The blocks of a run that can hold keys in a range, in either direction.

use std::ops::Range;
use std::sync::Arc;

use super::page::{BlockAddress, Directory, IndexPage};
use super::{Piece, Run};
use crate::Error;
use crate::keys::{Direction, KeyRange};

/// Why some keys of a run could not be read, and which.
#[derive(Debug)]
pub(crate) struct Gap {
    pub(crate) error: Error,
    pub(crate) keys: KeyRange,
}

/// A block, and what it takes to tell which keys it can hold.
pub(super) struct WalkedBlock {
    /// Its index in the run.
    pub(super) piece: usize,
    pub(super) address: BlockAddress,
    page: Arc<IndexPage>,
    number: usize,
    directory: Arc<Directory>,
    page_number: usize,
}

impl WalkedBlock {
    /// The keys that it can hold, of those of its `piece`.
    pub(super) fn keys(&self, piece: &Piece) -> KeyRange {
        let start = self.page.blocks.fence(self.number).unwrap_or_default()[..].into();
        let next = self.page.blocks.fence(self.number + 1);
        let end = next.or_else(|| self.directory.pages.fence(self.page_number + 1));
        KeyRange { start, end: end.map_or_else(|| piece.keys().end.clone(), |end| end[..].into()) }
            .intersection(piece.keys())
    }
}

pub(super) struct BlockWalk {
    pub(super) range: KeyRange,
    direction: Direction,
    /// Whether it is for a scan, which keeps what it pages in.
    is_for_scan: bool,
    uses_range_filters: bool,
    /// What has not been entered, at each level.
    pieces: Range<usize>,
    pages: Option<(usize, Arc<Directory>, Range<usize>)>,
    blocks: Option<(usize, Arc<IndexPage>, Range<usize>)>,
}

impl BlockWalk {
    pub(super) fn new(
        run: &Run,
        range: &KeyRange,
        direction: Direction,
        is_for_scan: bool,
    ) -> Self {
        Self {
            range: range.clone(),
            direction,
            is_for_scan,
            uses_range_filters: is_for_scan,
            pieces: run.pieces_in(range),
            pages: None,
            blocks: None,
        }
    }

    /// It also gives the blocks that a range filter would rule out.
    pub(super) fn unfiltered(self) -> Self {
        Self { uses_range_filters: false, ..self }
    }

    /// Starts again on what is left of its range.
    pub(super) fn restart(&mut self, run: &Run) {
        (self.pieces, self.pages, self.blocks) = (run.pieces_in(&self.range), None, None);
    }

    /// After an error it has moved past the page or the piece at fault.
    pub(super) fn next(&mut self, run: &Run) -> Result<Option<WalkedBlock>, Box<Gap>> {
        loop {
            let Some((at, directory, pages)) = &mut self.pages else {
                let Some(at) = take(&mut self.pieces, self.direction) else { return Ok(None) };
                let (piece, keys) =
                    (&run.pieces[at], run.pieces[at].keys().intersection(&self.range));
                let directory = piece.pager().warming(self.is_for_scan).directory();
                let directory = directory.map_err(|error| Gap { error, keys: keys.clone() })?;
                self.pages = Some((at, directory.clone(), directory.pages.parts_in(&keys)));
                continue;
            };
            if let Some((page_number, page, blocks)) = &mut self.blocks
                && let Some(number) = take(blocks, self.direction)
            {
                let (address, page, directory) =
                    (page.address_of(number), page.clone(), directory.clone());
                return Ok(Some(WalkedBlock {
                    piece: *at,
                    address,
                    page,
                    number,
                    directory,
                    page_number: *page_number,
                }));
            }
            let Some(number) = take(pages, self.direction) else {
                (self.pages, self.blocks) = (None, None);
                continue;
            };
            let (piece, keys) =
                (&run.pieces[*at], run.pieces[*at].keys().intersection(&self.range));
            let page = piece.pager().warming(self.is_for_scan).page(directory, number);
            let page = page.map_err(|error| Gap { error, keys: keys.clone() })?;
            let mut blocks = page.blocks.parts_in(&keys);
            if self.uses_range_filters && piece.store.shape.seeks_are_dear {
                skip_empty_blocks(run, piece, (directory, number), &self.range, &mut blocks);
            }
            self.blocks = Some((number, page, blocks));
        }
    }
}

fn take(items: &mut Range<usize>, direction: Direction) -> Option<usize> {
    match direction {
        Direction::Forward => items.next(),
        Direction::Backward => items.next_back(),
    }
}

/// A range that reaches into three blocks has the whole of the middle one, so it is not empty. Nor
/// is one that reaches an end of the extent.
fn skip_empty_blocks(
    run: &Run,
    piece: &Piece,
    (directory, page): (&Directory, usize),
    range: &KeyRange,
    blocks: &mut Range<usize>,
) {
    let keys = &piece.info.keys;
    if blocks.len() > 2 || range.contains(&keys.start) || keys.end <= range.end {
        return;
    }
    let is_wanted = piece.store.range_filter_demand.includes(run.id);
    let pager = if is_wanted { piece.pager() } else { piece.pager().nearby() };
    let Some(filter) = pager.range_filter(directory, page) else { return };
    let mut passing = blocks.clone().filter(|&block| filter.may_overlap(block, range));
    *blocks = passing.next().map_or(0..0, |first| first..passing.next().unwrap_or(first) + 1);
}
