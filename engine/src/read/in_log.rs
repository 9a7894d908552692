//! A version that a reader has found in the log.

use bytes::Bytes;

use crate::cache::{Cached, Home};
use crate::ids::Slot;
use crate::keys::{KeyHash, Version};
use crate::log::{Entry, Index, LogVersion, Pinned};
use crate::tiers::Tiers;

pub(super) struct InLog {
    pub(super) version: Version,
    pub(super) pinned: Pinned,
    /// If it was the key's latest: its slot, and the index's count of edits then.
    latest: Option<(Slot, u64)>,
}

impl InLog {
    /// `located` is one of the versions of `entry`.
    #[inline]
    pub(super) fn new(index: &Index, entry: &Entry, located: LogVersion) -> Self {
        Self {
            version: located.version,
            pinned: index.segments.pin(located.place),
            latest: (located == entry.versions[0]).then(|| (entry.slot, index.edits())),
        }
    }

    /// Puts its value in the record cache, if it is still the key's latest.
    pub(super) fn cache(&self, tiers: &Tiers, key: &[u8], hash: KeyHash, value: &Bytes) {
        let (Some((slot, edits)), version) = (self.latest, self.version) else { return };
        let index = tiers.log.index.read();
        let slot = match edits == index.edits() {
            true => Some(slot),
            false => index
                .get(key)
                .filter(|entry| entry.versions[0].version == version)
                .map(|entry| entry.slot),
        };
        if let Some(slot) = slot.filter(|_| !index.is_range_deleted(key, version)) {
            let cached = Cached { value: value.clone(), version, home: Home::Log(slot) };
            tiers.caches.records.insert(key, hash, cached);
        }
    }
}
