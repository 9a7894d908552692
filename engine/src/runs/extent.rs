//! Extents: written once, read by range and freed whole.

use std::ops::Range;
use std::sync::Arc;

use super::block::Block;
use super::extent_info::EXTENT_HEADER_LEN;
use super::index::{ExtentIndex, ExtentIndexBuilder};
use super::range_filter::RangeFilter;
use super::sections::Decoded;
use super::{ExtentInfo, RunStore, Section, bloom};
use crate::device::Chunk;
use crate::encoding::Salt;
use crate::{Error, Result};

/// An extent in its space, which is freed when the last `Arc` of it is dropped.
pub(crate) struct Extent {
    pub(crate) info: ExtentInfo,
    pub(super) salt: Salt,
    pub(super) store: Arc<RunStore>,
}

impl Extent {
    pub(crate) fn new(info: ExtentInfo, store: &Arc<RunStore>) -> Self {
        Self { salt: Salt::new(store.id, info.id.0), info, store: store.clone() }
    }

    pub(crate) fn read(&self, range: Range<u64>) -> Result<Chunk> {
        self.store.space.read(&self.info, range)
    }

    /// Passes the block at `offset`, which starts `stored`, to `read`.
    pub(super) fn with_block<T>(
        &self,
        offset: u64,
        stored: &[u8],
        read: impl FnOnce(Block) -> Option<T>,
    ) -> Result<T> {
        let seq = self.info.renumbered.then_some(self.info.newest);
        let block = Block::decode(stored, self.salt, offset, seq);
        block.and_then(|(block, _)| read(block)).ok_or_else(|| self.damaged(offset, "a block"))
    }

    pub(super) fn damaged(&self, offset: u64, part: &'static str) -> Error {
        self.store.space.damaged(&self.info, offset, part)
    }

    pub(super) fn index(&self) -> Result<Arc<ExtentIndex>> {
        if let Some(Decoded::Index(index)) = self.store.sections.get(self, Section::Index)? {
            return Ok(index);
        }
        let index = Arc::new(self.rebuild_index()?);
        self.store.sections.insert(self.info.id, Decoded::Index(index.clone()));
        Ok(index)
    }

    /// `None` if only the extent itself has it.
    pub(super) fn index_nearby(&self) -> Option<Arc<ExtentIndex>> {
        match self.store.sections.nearby(self, Section::Index)? {
            Decoded::Index(index) => Some(index),
            Decoded::RangeFilter(_) => None,
        }
    }

    /// `None` if it cannot be read: a scan can do without.
    pub(super) fn range_filter(&self) -> Option<Arc<RangeFilter>> {
        match self.store.sections.get(self, Section::RangeFilter).ok()?? {
            Decoded::RangeFilter(filter) => Some(filter),
            Decoded::Index(_) => None,
        }
    }

    /// Whether `section` can be had without reading the extent.
    pub(crate) fn is_nearby(&self, section: Section) -> bool {
        self.store.sections.nearby(self, section).is_some()
    }

    /// What a copy of `section` should hold. `None` for a damaged range filter.
    pub(crate) fn stored_section(&self, section: Section) -> Result<Option<Vec<u8>>> {
        if section == Section::Index {
            return Ok(Some(self.index()?.encode(self.salt, self.info.index.start)));
        }
        Ok(match self.store.sections.get(self, section)? {
            Some(Decoded::RangeFilter(filter)) => Some(filter.stored().to_vec()),
            _ => None,
        })
    }

    pub(super) fn decode(&self, section: Section, stored: &[u8]) -> Option<Decoded> {
        let offset = self.info.place_of(section).start;
        Some(match section {
            Section::Index => {
                Decoded::Index(ExtentIndex::decode(stored, self.salt, offset)?.into())
            }
            Section::RangeFilter => {
                Decoded::RangeFilter(RangeFilter::decode(stored, self.salt, offset)?.into())
            }
        })
    }

    /// For one that was found without the manifest. A bound that cannot be read stays as it is.
    #[cfg(feature = "internals")]
    pub(crate) fn read_bounds(&mut self) {
        let Ok(index) = self.index() else { return };
        let bounds_of = |block| {
            let place = index.bytes_of(block);
            let stored = self.read(place.clone()).ok()?;
            let rows = self.with_block(place.start, &stored, |block| block.rows()).ok()?;
            Some(
                [rows.first()?, rows.last()?].map(|row| super::extent_info::bound(&row.key).into()),
            )
        };
        let (first, last) = (bounds_of(0), bounds_of(index.blocks() - 1));
        if let Some([first, _]) = first {
            self.info.first = first;
        }
        if let Some([_, last]) = last {
            self.info.last = last;
        }
    }

    /// Heals a damaged index from the blocks that it describes.
    fn rebuild_index(&self) -> Result<ExtentIndex> {
        let damaged = || self.damaged(self.info.index.start, "an access filter");
        let blocks = self.read(0..self.info.index.start)?;
        let (mut builder, mut offset) = (ExtentIndexBuilder::default(), EXTENT_HEADER_LEN);
        while offset < blocks.len() {
            let decoded = Block::decode(&blocks[offset..], self.salt, offset as u64, None);
            let (block, len) = decoded.ok_or_else(damaged)?;
            block.rows().ok_or_else(damaged)?.iter().for_each(|row| builder.add(&row.key));
            offset += len;
            builder.end_block(offset as u64);
        }
        builder.finish(bloom::bits_per_key(0.0)).ok_or_else(damaged)
    }
}

impl Drop for Extent {
    fn drop(&mut self) {
        self.store.space.release(&self.info);
        for section in Section::ALL {
            self.store.sections.remove(self.info.id, section);
        }
    }
}
