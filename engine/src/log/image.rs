//! Copies in memory of the segments that hold short records.
//!
//! Keys come in no order, so a spill or a scan would read such a segment again and again, a record
//! at a time. Once those reads have cost as much as reading all of it, that is done, in memory that
//! the caches lend.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

use parking_lot::RwLock;

use super::fetched::Fetched;
use super::{Place, SHORT_RECORD};
use crate::cache::Loan;

/// What an SSD transfers in the time of one small read.
const BYTES_PER_READ: u32 = 16 << 10;
const FEWEST_READS: u32 = 16;

/// The records of a sealed segment, unverified.
pub(super) struct SegmentImage {
    pub(super) bytes: Fetched,
    pub(super) _loan: Loan,
}

impl SegmentImage {
    /// Touches the ends of each record, so that the processor waits for them all at once.
    pub(super) fn prefetch(&self, places: impl Iterator<Item = Place>) {
        let (bytes, ends) =
            (&self.bytes[..], places.flat_map(|it| [it.range().start, it.range().end]));
        std::hint::black_box(ends.filter_map(|at| bytes.get(at as usize)).fold(0, |a, b| a | b));
    }
}

#[derive(Default)]
pub(super) struct ImageSlot {
    /// Where the segment's records end, once it is sealed and if they are short. Otherwise 0.
    len: AtomicU32,
    /// Since it was last reviewed, lost its image or was refused one.
    reads: AtomicU64,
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
    pub(super) fn len(&self) -> Option<u32> {
        Some(self.len.load(Ordering::Acquire)).filter(|&len| len > 0)
    }

    /// Counts reads of so many `records`. When they have paid for an image, `make` gets its length.
    #[inline]
    pub(super) fn get_or_earn(
        &self,
        records: usize,
        make: impl FnOnce(u32) -> Option<SegmentImage>,
    ) -> Option<Arc<SegmentImage>> {
        let len = self.len()?;
        let (price, before) =
            (price_of(len), self.reads.fetch_add(records as u64, Ordering::Relaxed));
        if let Some(image) = &*self.image.read() {
            return Some(image.clone());
        }
        // Only the one reader who passes the price makes it.
        (before < price && price <= before + records as u64).then_some(())?;
        let image = make(len).map(Arc::new);
        self.set(image.clone());
        // The reads that have paid for it carry it past the next review.
        self.reads.store(if image.is_some() { price } else { 0 }, Ordering::Relaxed);
        image
    }

    /// Starts the count of reads again, and drops an image for which they have not paid.
    pub(super) fn review(&self) {
        if self.reads.swap(0, Ordering::Relaxed) < self.len().map_or(0, price_of) {
            self.set(None);
        }
    }

    pub(super) fn set(&self, image: Option<Arc<SegmentImage>>) {
        let _old = std::mem::replace(&mut *self.image.write(), image);
        self.reads.store(0, Ordering::Relaxed);
    }
}

/// In reads of one record.
fn price_of(len: u32) -> u64 {
    (len / BYTES_PER_READ).max(FEWEST_READS).into()
}
