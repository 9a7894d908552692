//! Getting hold of outlines: from memory, else from their copies on the fast tier, and only if
//! those are missing from the extents themselves.

use std::sync::Arc;

use super::block::Block;
use super::extent::HEADER_LEN;
use super::outline::{Outline, OutlineBuilder};
use super::{Extent, SlowTier, bloom};
use crate::Result;
use crate::base::{ExtentId, KeyHash};

/// Somewhere quicker than the slow tier that may have an extent's stored outline.
pub(crate) trait OutlineCopies: Send + Sync {
    fn fetch(&self, extent: ExtentId) -> Option<Vec<u8>>;
}

pub(super) fn cache_key(extent: ExtentId) -> u64 {
    KeyHash::of(&extent.0.to_le_bytes()).0
}

impl SlowTier {
    pub(super) fn outline(&self, extent: &Extent) -> Result<Arc<Outline>> {
        let key = cache_key(extent.info.id);
        if let Some(outline) = self.holdings.outlines.lock().get(key, self.shape.outline_memory) {
            return Ok(outline.clone());
        }
        let place = &extent.info.outline;
        let decode = |stored: &[u8]| Outline::decode(stored, extent.salt, place.start);
        let outline = match self.copies.fetch(extent.info.id).and_then(|copy| decode(&copy)) {
            Some(outline) => outline,
            None => match decode(&self.read_extent(extent, place.clone())?) {
                Some(outline) => outline,
                None => self.rebuild_outline(extent)?,
            },
        };
        Ok(self.remember_outline(extent, outline))
    }

    pub(super) fn remember_outline(&self, extent: &Extent, outline: Outline) -> Arc<Outline> {
        let (key, weight, outline) =
            (cache_key(extent.info.id), outline.memory(), Arc::new(outline));
        self.holdings.outlines.lock().insert(
            key,
            outline.clone(),
            weight,
            self.shape.outline_memory,
        );
        outline
    }

    /// What [`OutlineCopies::fetch`] should return for the extent.
    pub(crate) fn stored_outline(&self, extent: &Extent) -> Result<Vec<u8>> {
        Ok(self.outline(extent)?.encode(extent.salt, extent.info.outline.start))
    }

    pub(crate) fn outline_memory(&self) -> u64 {
        self.holdings.outlines.lock().weight()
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
