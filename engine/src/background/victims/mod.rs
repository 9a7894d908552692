//! Choosing and reading the records that are to leave the log, for a spill or a demotion.

mod batch;
mod score;

use crate::ids::{Seq, Slot};
use crate::keys::{Key, Version, Versions};
use crate::log::{Entry, Index, LogRecordId, Pinned};
pub(super) use batch::{Departure, VictimBatch};
pub(super) use score::{Cost, DEAD, Quota, Scorer};

/// Some of a key's versions: all, or the oldest. The log must never keep an older version than one
/// that it has given up, because it would shadow it.
pub(super) struct Victim {
    key: Key,
    /// The newest version that leaves.
    up_to: Seq,
    /// Every version, those that stay too. Empty if none has to be written.
    versions: Versions<(Version, Pinned)>,
    has_cold_copy: bool,
    slot: Slot,
}

impl Victim {
    /// What one takes in memory, beyond its key and value.
    pub(super) const OVERHEAD: u64 = 288;

    /// Those that a spill takes.
    pub(super) fn records(&self) -> impl Iterator<Item = LogRecordId> {
        self.versions.iter().map(|(_, pinned)| LogRecordId::of(pinned))
    }

    /// For the slow tier, the versions after the `staying` newest.
    pub(super) fn to_demote(index: &Index, key: &[u8], entry: &Entry, staying: usize) -> Self {
        let mut victim = Self::to_spill(index, key, entry);
        victim.up_to = entry.versions[staying].version.seq;
        victim.versions.retain(|_| !entry.has_cold_copy);
        victim
    }

    /// For a fast run, all versions.
    #[inline]
    pub(super) fn to_spill(index: &Index, key: &[u8], entry: &Entry) -> Self {
        let mut versions = Versions::new();
        entry
            .versions
            .iter()
            .for_each(|it| versions.push((it.version, index.segments.pin(it.place))));
        Self {
            key: key.into(),
            up_to: entry.versions[0].version.seq,
            versions,
            has_cold_copy: entry.has_cold_copy,
            slot: entry.slot,
        }
    }
}
