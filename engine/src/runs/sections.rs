//! Getting hold of an extent's index and range filter: from memory, else from their copies, and
//! only if those are missing from the extent itself.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use super::Extent;
use super::index::ExtentIndex;
use super::range_filter::RangeFilter;
use crate::Result;
use crate::cache::Dlk;
use crate::ids::ExtentId;
use crate::keys::KeyHash;

/// The parts of an extent that describe its blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Section {
    Index,
    RangeFilter,
}

impl Section {
    pub(crate) const ALL: [Self; 2] = [Self::Index, Self::RangeFilter];
}

/// Somewhere quicker than the extent itself that may have a section of it, as it is stored.
pub(crate) trait SectionCopies: Send + Sync {
    fn fetch(&self, extent: ExtentId, section: Section) -> Option<Vec<u8>>;
}

#[derive(Clone)]
pub(super) enum Decoded {
    Index(Arc<ExtentIndex>),
    RangeFilter(Arc<RangeFilter>),
}

pub(crate) struct SectionCache {
    decoded: Mutex<Dlk<Decoded>>,
    capacity: u64,
    copies: Option<Arc<dyn SectionCopies>>,
    range_filters_used: AtomicBool,
}

impl SectionCache {
    pub(crate) fn new(capacity: u64, copies: Option<Arc<dyn SectionCopies>>) -> Self {
        Self { decoded: Mutex::default(), capacity, copies, range_filters_used: false.into() }
    }

    pub(crate) fn memory(&self) -> u64 {
        self.decoded.lock().weight()
    }

    /// Whether any scan has asked for a range filter. A store that is never scanned spends little
    /// on them.
    pub(crate) fn uses_range_filters(&self) -> bool {
        self.range_filters_used.load(Ordering::Relaxed)
    }

    pub(super) fn notice_range_filter_use(&self) {
        self.range_filters_used.store(true, Ordering::Relaxed);
    }

    /// `None` if it is damaged.
    pub(super) fn get(&self, extent: &Extent, section: Section) -> Result<Option<Decoded>> {
        if let Some(decoded) = self.nearby(extent, section) {
            return Ok(Some(decoded));
        }
        Ok(self.admit(extent, section, &extent.read(extent.info.place_of(section))?))
    }

    pub(super) fn nearby(&self, extent: &Extent, section: Section) -> Option<Decoded> {
        let key = cache_key(extent.info.id, section);
        if let Some(decoded) = self.decoded.lock().get(key, self.capacity) {
            return Some(decoded.clone());
        }
        self.admit(extent, section, &self.copies.as_ref()?.fetch(extent.info.id, section)?)
    }

    pub(super) fn admit(
        &self,
        extent: &Extent,
        section: Section,
        stored: &[u8],
    ) -> Option<Decoded> {
        extent.decode(section, stored).inspect(|it| self.insert(extent.info.id, it.clone()))
    }

    pub(super) fn insert(&self, extent: ExtentId, decoded: Decoded) {
        let (section, weight) = match &decoded {
            Decoded::Index(index) => (Section::Index, index.memory()),
            Decoded::RangeFilter(filter) => (Section::RangeFilter, filter.memory()),
        };
        self.decoded.lock().insert(cache_key(extent, section), decoded, weight, self.capacity);
    }

    pub(crate) fn remove(&self, extent: ExtentId, section: Section) {
        self.decoded.lock().remove(cache_key(extent, section));
    }
}

fn cache_key(extent: ExtentId, section: Section) -> u64 {
    KeyHash::of(&(extent.0 << 1 | section as u64).to_le_bytes()).0
}
