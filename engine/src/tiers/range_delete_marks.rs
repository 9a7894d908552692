//! What readers and writers must know of the range deletes without taking a lock.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::ids::Seq;
use crate::log::Index;

pub(crate) struct RangeDeleteMarks {
    latest: AtomicU64,
    /// The cache holds nothing that the range deletes up to here hide.
    cache_swept: AtomicU64,
}

impl RangeDeleteMarks {
    /// For a store whose cache is empty.
    pub(super) fn new(index: &Index) -> Self {
        let latest = index.directives().range_deletes().newest().0;
        Self { latest: latest.into(), cache_swept: latest.into() }
    }

    pub(crate) fn latest(&self) -> Seq {
        Seq(self.latest.load(Ordering::SeqCst))
    }

    /// Call before the delete is visible.
    pub(crate) fn add(&self, seq: Seq) {
        self.latest.fetch_max(seq.0, Ordering::SeqCst);
    }

    pub(crate) fn cache_swept(&self) -> Seq {
        Seq(self.cache_swept.load(Ordering::SeqCst))
    }

    pub(crate) fn set_cache_swept(&self, seq: Seq) {
        self.cache_swept.fetch_max(seq.0, Ordering::SeqCst);
    }

    /// While this is true, a cache hit has to be checked against the range deletes.
    #[inline]
    pub(crate) fn cache_may_hold_deleted(&self) -> bool {
        self.cache_swept() < self.latest()
    }
}
