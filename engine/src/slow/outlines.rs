//! Getting hold of an extent's outline and range filter: from memory, else from their copies on the
//! fast tier, and only if those are missing from the extent itself.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::block::Block;
use super::extent::HEADER_LEN;
use super::outline::{Outline, OutlineBuilder};
use super::range_filter::RangeFilter;
use super::{Extent, SlowTier, bloom};
use crate::Result;
use crate::base::{ExtentId, KeyHash};

/// The parts of an extent that are paged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    Outline,
    RangeFilter,
}

/// Somewhere quicker than the slow tier that may have a part of an extent, as it is stored.
pub(crate) trait OutlineCopies: Send + Sync {
    fn fetch(&self, extent: ExtentId, part: Part) -> Option<Vec<u8>>;
}

#[derive(Clone)]
pub(super) enum Paged {
    Outline(Arc<Outline>),
    RangeFilter(Arc<RangeFilter>),
}

pub(super) fn cache_key(extent: ExtentId, part: Part) -> u64 {
    KeyHash::of(&(extent.0 << 1 | part as u64).to_le_bytes()).0
}

impl Extent {
    pub(crate) fn place_of(&self, part: Part) -> Range<u64> {
        match part {
            Part::Outline => self.info.outline.clone(),
            Part::RangeFilter => self.info.outline.end..self.info.end,
        }
    }

    pub(super) fn decode(&self, part: Part, stored: &[u8]) -> Option<Paged> {
        let offset = self.place_of(part).start;
        match part {
            Part::Outline => {
                Outline::decode(stored, self.salt, offset).map(Arc::new).map(Paged::Outline)
            }
            Part::RangeFilter => {
                RangeFilter::decode(stored, self.salt, offset).map(Arc::new).map(Paged::RangeFilter)
            }
        }
    }
}

impl SlowTier {
    pub(super) fn outline(&self, extent: &Extent) -> Result<Arc<Outline>> {
        if let Some(Paged::Outline(outline)) = self.page_in(extent, Part::Outline)? {
            return Ok(outline);
        }
        let outline = Arc::new(self.rebuild_outline(extent)?);
        self.remember(extent, Paged::Outline(outline.clone()));
        Ok(outline)
    }

    /// `None` if only the slow tier has it.
    pub(super) fn outline_nearby(&self, extent: &Extent) -> Option<Arc<Outline>> {
        match self.nearby(extent, Part::Outline)? {
            Paged::Outline(outline) => Some(outline),
            Paged::RangeFilter(_) => None,
        }
    }

    /// `None` if it cannot be read: a scan can do without.
    pub(super) fn range_filter(&self, extent: &Extent) -> Option<Arc<RangeFilter>> {
        match self.page_in(extent, Part::RangeFilter).ok()?? {
            Paged::RangeFilter(filter) => Some(filter),
            Paged::Outline(_) => None,
        }
    }

    /// What [`OutlineCopies::fetch`] should return. `None` for a damaged range filter.
    pub(crate) fn stored_part(&self, extent: &Extent, part: Part) -> Result<Option<Vec<u8>>> {
        if part == Part::Outline {
            return Ok(Some(self.outline(extent)?.encode(extent.salt, extent.info.outline.start)));
        }
        Ok(match self.page_in(extent, part)? {
            Some(Paged::RangeFilter(filter)) => Some(filter.stored().to_vec()),
            _ => None,
        })
    }

    /// Whether it can be had without asking the slow tier.
    pub(crate) fn is_nearby(&self, extent: &Extent, part: Part) -> bool {
        self.nearby(extent, part).is_some()
    }

    /// Whether any scan has asked for a range filter. A store that is never scanned spends little
    /// on them.
    pub(crate) fn uses_range_filters(&self) -> bool {
        self.range_filters_used.load(Ordering::Relaxed)
    }

    pub(crate) fn forget(&self, extent: &Extent, part: Part) {
        self.holdings.outlines.lock().remove(cache_key(extent.info.id, part));
    }

    pub(super) fn remember(&self, extent: &Extent, paged: Paged) {
        let (part, weight) = match &paged {
            Paged::Outline(outline) => (Part::Outline, outline.memory()),
            Paged::RangeFilter(filter) => (Part::RangeFilter, filter.memory()),
        };
        let key = cache_key(extent.info.id, part);
        self.holdings.outlines.lock().insert(key, paged, weight, self.shape.outline_memory);
    }

    pub(crate) fn outline_memory(&self) -> u64 {
        self.holdings.outlines.lock().weight()
    }

    /// `None` if it is damaged.
    fn page_in(&self, extent: &Extent, part: Part) -> Result<Option<Paged>> {
        if let Some(paged) = self.nearby(extent, part) {
            return Ok(Some(paged));
        }
        let stored = self.read_extent(extent, extent.place_of(part))?;
        Ok(extent.decode(part, &stored).inspect(|paged| self.remember(extent, paged.clone())))
    }

    fn nearby(&self, extent: &Extent, part: Part) -> Option<Paged> {
        let key = cache_key(extent.info.id, part);
        if let Some(paged) = self.holdings.outlines.lock().get(key, self.shape.outline_memory) {
            return Some(paged.clone());
        }
        let copy = self.copies.fetch(extent.info.id, part)?;
        extent.decode(part, &copy).inspect(|paged| self.remember(extent, paged.clone()))
    }

    /// Heals a damaged outline from the blocks that it describes.
    fn rebuild_outline(&self, extent: &Extent) -> Result<Outline> {
        let damaged = || self.damaged(extent, extent.info.outline.start, "an access filter");
        let blocks = self.read_extent(extent, 0..extent.info.outline.start)?;
        let (mut builder, mut offset) = (OutlineBuilder::default(), HEADER_LEN);
        while offset < blocks.len() {
            let decoded = Block::decode(&blocks[offset..], extent.salt, offset as u64, None);
            let (block, len) = decoded.ok_or_else(damaged)?;
            block.rows().ok_or_else(damaged)?.iter().for_each(|row| builder.add(&row.key));
            offset += len;
            builder.end_block(offset as u64);
        }
        builder.finish(bloom::bits_per_key(0.0)).ok_or_else(damaged)
    }
}
