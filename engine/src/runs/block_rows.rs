//! The rows of one block that a cursor has yet to pass.
//!
//! They are places in two shared buffers. So a row costs no allocation, and one that is passed over
//! costs next to nothing.

use std::ops::Range;

use bytes::Bytes;

use super::Row;
use super::block::{Block, MAX_KEY_BYTES, RawRow};
use crate::ids::RowNumber;
use crate::keys::{Direction, KeyRange, Version, compare};

/// Room is made at first for this many, and for keys that are a quarter of a block up to this length.
const USUAL_ROWS: usize = 48;
const USUAL_BLOCK: usize = 32 << 10;

pub(super) struct BlockRows {
    direction: Direction,
    /// Each spelled out once.
    keys: Bytes,
    block: Bytes,
    places: Vec<RowPlace>,
    /// Of `places`.
    left: Range<usize>,
}

struct RowPlace {
    key: Range<u32>,
    value: Range<usize>,
    version: Version,
    number: RowNumber,
    is_copy: bool,
    has_newer: bool,
    has_older: bool,
}

/// The row that comes next.
#[derive(Clone, Copy)]
pub(crate) struct NextRow<'a> {
    rows: &'a BlockRows,
    place: &'a RowPlace,
}

impl BlockRows {
    pub(super) fn new(direction: Direction) -> Self {
        Self { direction, keys: Bytes::new(), block: Bytes::new(), places: Vec::new(), left: 0..0 }
    }

    /// In key order. `None` for a malformed block.
    pub(super) fn all_of(block: &Block) -> Option<Vec<Row>> {
        let mut rows = Self::new(Direction::Forward);
        rows.load(block)?;
        Some(rows.places.iter().map(|place| NextRow { rows: &rows, place }.to_row()).collect())
    }

    /// Replaces what it has. `None` for a malformed block, which leaves it empty.
    pub(super) fn load(&mut self, block: &Block) -> Option<()> {
        let (mut keys, mut last) =
            (Vec::with_capacity(block.rows.len().min(USUAL_BLOCK) / 4), 0..0);
        self.left = 0..0;
        self.places.clear();
        self.places.reserve(USUAL_ROWS);
        block.visit(|key, RawRow { version, is_copy, number, has_newer, value }| {
            if has_newer {
                self.places.last_mut().into_iter().for_each(|newer| newer.has_older = true);
            } else {
                last = keys.len() as u32..(keys.len() + key.len()) as u32;
                keys.extend_from_slice(key);
            }
            let start = value.as_ptr().addr() - block.rows.as_ptr().addr();
            let (key, value) = (last.clone(), start..start + value.len());
            self.places.push(RowPlace {
                key,
                value,
                version,
                number,
                is_copy,
                has_newer,
                has_older: false,
            });
            (last.start as usize) < MAX_KEY_BYTES
        })?;
        ((last.start as usize) < MAX_KEY_BYTES).then_some(())?;
        (self.keys, self.block, self.left) =
            (keys.into(), block.rows.clone(), 0..self.places.len());
        Some(())
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.left.is_empty()
    }

    #[inline]
    pub(super) fn next(&self) -> Option<NextRow<'_>> {
        let Range { start, end } = self.left;
        let at = (start < end)
            .then(|| if self.direction == Direction::Forward { start } else { end - 1 })?;
        Some(NextRow { rows: self, place: &self.places[at] })
    }

    #[inline]
    pub(super) fn pass(&mut self) {
        match self.direction {
            Direction::Forward => self.left.next(),
            Direction::Backward => self.left.next_back(),
        };
        self.release_if_empty();
    }

    /// Gives up the rows outside `range`.
    pub(super) fn narrow(&mut self, range: &KeyRange) {
        let left = &self.places[self.left.clone()];
        let below = |bound: &[u8]| {
            let is_below =
                |place: &RowPlace| compare(NextRow { rows: self, place }.key(), bound).is_lt();
            self.left.start + left.partition_point(is_below)
        };
        let start = below(&range.start);
        self.left = start..below(&range.end).max(start);
        self.release_if_empty();
    }

    /// A long value must not outlast its row.
    #[inline]
    fn release_if_empty(&mut self) {
        if self.is_empty() {
            self.block = Bytes::new();
        }
    }
}

impl<'a> NextRow<'a> {
    #[inline]
    pub(crate) fn key(self) -> &'a [u8] {
        &self.rows.keys[self.key_range()]
    }

    #[inline]
    pub(crate) fn shared_key(self) -> Bytes {
        self.rows.keys.slice(self.key_range())
    }

    #[inline]
    pub(crate) fn version(self) -> Version {
        self.place.version
    }

    /// In its run.
    #[inline]
    pub(super) fn is_only_version(self) -> bool {
        !(self.place.has_newer || self.place.has_older)
    }

    #[inline]
    pub(crate) fn shared_value(self) -> Bytes {
        self.rows.block.slice(self.place.value.clone())
    }

    #[inline]
    pub(super) fn to_row(self) -> Row {
        let RowPlace { version, number, is_copy, has_newer, .. } = *self.place;
        Row {
            key: self.shared_key(),
            value: self.shared_value(),
            version,
            number,
            is_copy,
            has_newer,
        }
    }

    #[inline]
    fn key_range(self) -> Range<usize> {
        self.place.key.start as usize..self.place.key.end as usize
    }
}
