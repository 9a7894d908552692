//! An extent's index, in pages of about 4 KiB. A page has the fences of some blocks, and a filter of
//! their keys. With it, a get reads one block, or none.
//!
//! ```text
//! page:      checksum | first block's start | first row's number | blocks: fence, length, keys | filter
//! directory: checksum | pages: fence, length, length of its range filter
//! ```
//!
//! In format 1, the whole index is one page and there is no directory.

use std::ops::Range;

use super::bloom::Bloom;
use super::extent_info::EXTENT_HEADER_LEN;
use super::fences::Fences;
use super::shortcut::Shortcut;
use super::{ExtentInfo, Section};
use crate::encoding::{Decoder, Salt};
use crate::ids::RowNumber;

#[derive(Debug)]
pub(super) struct IndexPage {
    pub(super) blocks: Fences,
    pub(super) filter: Bloom,
    first_row: RowNumber,
    /// For each block, the keys of those before it in the page.
    keys_before: Box<[u16]>,
}

/// Where a block is in its extent.
#[derive(Clone, Debug)]
pub(super) struct BlockAddress {
    pub(super) bytes: Range<u64>,
    pub(super) first_row: RowNumber,
}

impl IndexPage {
    pub(super) fn address_of(&self, block: usize) -> BlockAddress {
        let before = self.keys_before.get(block).copied().unwrap_or(0);
        let first_row = RowNumber(self.first_row.0.wrapping_add(before.into()));
        BlockAddress { bytes: self.blocks.bytes_of(block), first_row }
    }

    pub(super) fn memory(&self) -> u64 {
        let parts = self.blocks.memory() + self.filter.memory() + size_of_val(&*self.keys_before);
        (size_of::<Self>() + parts) as u64
    }

    /// `offset` is where it is stored in the extent.
    pub(super) fn decode(
        stored: &[u8],
        salt: Salt,
        offset: u64,
        extent: &ExtentInfo,
    ) -> Option<Self> {
        let reader = &mut Decoder(salt.verify(offset, stored)?);
        let (mut blocks, mut first_row) =
            (Fences::starting_at(EXTENT_HEADER_LEN as u64), RowNumber(0));
        let mut keys_before = Vec::new();
        if extent.paging.is_some() {
            let start = reader.varint().filter(|&start| start >= EXTENT_HEADER_LEN as u64)?;
            (blocks, first_row) = (Fences::starting_at(start), RowNumber(reader.varint()?));
            let mut keys = 0u16;
            keys_before = reader.list(|reader| {
                blocks.decode_part(reader)?;
                let next = keys.saturating_add(reader.varint()?);
                Some(std::mem::replace(&mut keys, next))
            })?;
        } else {
            reader.list(|reader| {
                let (fence, end): (_, u64) = (reader.string()?, reader.varint()?);
                blocks.push(fence, end.checked_sub(blocks.end())?)
            })?;
        }
        let blocks = blocks.finish().filter(|blocks| blocks.end() <= extent.index.start)?;
        Some(Self {
            blocks,
            filter: Bloom::decode(reader)?,
            first_row,
            keys_before: keys_before.into(),
        })
    }
}

/// Where an extent's pages are. Their places count from the start of their section.
#[derive(Debug)]
pub(super) struct Directory {
    pub(super) pages: Fences,
    /// Where each page's range filter ends.
    range_filters: Box<[u32]>,
    pub(super) shortcuts: Box<[Shortcut<IndexPage>]>,
}

impl Directory {
    /// For an extent of format 1, or one whose pages are too short to be two.
    pub(super) fn of_one_page(extent: &ExtentInfo) -> Option<Self> {
        let mut pages = Fences::starting_at(0);
        pages.push(&[], extent.paging.map_or(extent.len_of(Section::Index), |it| it.directory))?;
        Some(Self {
            pages,
            shortcuts: [Shortcut::default()].into(),
            range_filters: [extent.len_of(Section::RangeFilter).try_into().ok()?].into(),
        })
    }

    pub(super) fn decode(
        stored: &[u8],
        salt: Salt,
        offset: u64,
        extent: &ExtentInfo,
    ) -> Option<Self> {
        let (mut pages, mut end) = (Fences::starting_at(0), 0u32);
        let range_filters = Decoder(salt.verify(offset, stored)?).list(|reader| {
            pages.decode_part(reader)?;
            end = end.checked_add(reader.varint()?)?;
            Some(end)
        })?;
        let fills_both = pages.end() == offset - extent.index.start
            && u64::from(end) == extent.len_of(Section::RangeFilter);
        Some(Self {
            pages: pages.finish().filter(|_| fills_both)?,
            shortcuts: range_filters.iter().map(|_| Shortcut::default()).collect(),
            range_filters: range_filters.into(),
        })
    }

    pub(super) fn place_of(&self, section: Section, page: usize) -> Range<u64> {
        let end_of = |page: usize| u64::from(self.range_filters[page]);
        match section {
            Section::Index => self.pages.bytes_of(page),
            Section::RangeFilter => page.checked_sub(1).map_or(0, end_of)..end_of(page),
        }
    }

    pub(super) fn memory(&self) -> u64 {
        let for_pages = size_of_val(&*self.range_filters) + size_of_val(&*self.shortcuts);
        (size_of::<Self>() + self.pages.memory() + for_pages) as u64
    }
}
