//! Copies in memory of the segments that hold short records.
//!
//! Keys come in no order, so a spill or a scan would read such a segment again and again, a record
//! at a time. Once those reads have cost as much as reading all of it, that is done, in memory that
//! the caches lend.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use parking_lot::RwLock;

use super::SHORT_RECORD;
use super::fetched::Fetched;
use crate::cache::Loan;

/// What an SSD transfers in the time of one small read.
const BYTES_PER_READ: u32 = 16 << 10;
const FEWEST_READS: u32 = 16;

/// The records of a sealed segment, unverified.
pub(super) struct SegmentImage {
    pub(super) bytes: Fetched,
    pub(super) _loan: Loan,
}

#[derive(Default)]
pub(super) struct ImageSlot {
    /// Where the segment's records end, once it is sealed and if they are short. Otherwise 0.
    len: AtomicU32,
    /// Since it last had an image, or was refused one.
    reads: AtomicU32,
    image: RwLock<Option<Arc<SegmentImage>>>,
}

impl ImageSlot {
    /// For a segment that has been sealed with so many `records`, which end at `end`.
    pub(super) fn notice_seal(&self, records: u32, end: u32) {
        if records > end / SHORT_RECORD {
            self.len.store(end, Ordering::Release);
        }
    }

    #[inline]
    pub(super) fn get(&self) -> Option<Arc<SegmentImage>> {
        self.len()?;
        self.image.read().clone()
    }

    /// Counts a read of one record. Returns the length of the image, if it is time to make one.
    #[inline]
    pub(super) fn count_read(&self) -> Option<u32> {
        let len = self.len().filter(|_| self.image.read().is_none())?;
        let reads = self.reads.fetch_add(1, Ordering::Relaxed) + 1;
        (reads == (len / BYTES_PER_READ).max(FEWEST_READS)).then_some(len)
    }

    pub(super) fn set(&self, image: Option<SegmentImage>) {
        let _old = std::mem::replace(&mut *self.image.write(), image.map(Arc::new));
        self.reads.store(0, Ordering::Relaxed);
    }

    #[inline]
    fn len(&self) -> Option<u32> {
        Some(self.len.load(Ordering::Acquire)).filter(|&len| len > 0)
    }
}
