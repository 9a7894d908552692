//! What a reader sees.

use std::sync::atomic::{AtomicU64, Ordering};

use super::ExpiryClock;
use crate::ids::{Millis, Seq};
use crate::keys::{RangeDeletes, ReadPoint, Version};

#[derive(Clone, Copy)]
pub(crate) struct ReadView<'a> {
    pub(crate) clock: &'a ExpiryClock,
    /// `None` for the latest state.
    pub(crate) read_point: Option<ReadPoint>,
    /// Whether what is read is heated, cached and promoted.
    pub(crate) warms: bool,
    /// Kept at the earliest time at which anything that was seen will expire.
    pub(crate) first_expiry: Option<&'a AtomicU64>,
}

impl ReadView<'_> {
    #[inline]
    pub(crate) fn seq(self) -> Seq {
        self.read_point.map_or(Seq::LATEST, |point| point.seq)
    }

    /// Whether `version`, the newest of `key` that this view sees, gives the key a value.
    #[inline]
    pub(crate) fn is_present(self, key: &[u8], version: Version, deletes: &RangeDeletes) -> bool {
        self.is_unexpired_value(version)
            && deletes.deleted_at(key, version.seq).is_none_or(|deleted| deleted > self.seq())
    }

    /// From when on `key` has had no value, if `newest` is its last version and this view finds it so.
    pub(crate) fn absent_since(
        self,
        key: &[u8],
        newest: Version,
        deletes: &RangeDeletes,
    ) -> Option<ReadPoint> {
        let reader = self.read_point?;
        let deleted =
            if newest.is_value() { deletes.deleted_at(key, newest.seq) } else { Some(newest.seq) };
        let deleted = deleted.map(|seq| ReadPoint { seq, time: Millis(0) });
        let expired = newest.expires.map(|time| ReadPoint { seq: newest.seq, time });
        deleted.into_iter().chain(expired).find(|&since| reader.latest(since) == reader)
    }

    #[inline]
    pub(crate) fn is_unexpired_value(self, version: Version) -> bool {
        let now = || self.read_point.map_or_else(|| self.clock.now(), |point| point.time);
        let is_value = !version.is_absent(now);
        if is_value {
            self.note_expiry(version);
        }
        is_value
    }

    #[inline]
    pub(crate) fn note_expiry(self, version: Version) {
        if let Some((expires, first)) = version.expires.zip(self.first_expiry) {
            first.fetch_min(expires.0, Ordering::Relaxed);
        }
    }
}
