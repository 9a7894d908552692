//! Choosing and reading the records that are to leave the log, for a spill or a demotion.

mod batch;
mod score;

use crate::heat::Cell;
use crate::ids::Seq;
use crate::keys::{Key, Version, Versions};
use crate::log::{Entry, Index, Pinned};
use crate::tiers::Tiers;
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
    cell: Cell,
}

impl Victim {
    /// For the slow tier, the versions after the `staying` newest.
    pub(super) fn to_demote(
        tiers: &Tiers,
        index: &Index,
        key: &[u8],
        entry: &Entry,
        staying: usize,
    ) -> Self {
        let mut victim = Self::to_spill(tiers, index, key, entry);
        victim.up_to = entry.versions[staying].version.seq;
        victim.versions.retain(|_| !entry.has_cold_copy);
        victim
    }

    /// For a fast run, all versions.
    pub(super) fn to_spill(tiers: &Tiers, index: &Index, key: &[u8], entry: &Entry) -> Self {
        let pinned = entry.versions.iter().map(|it| (it.version, index.segments.pin(it.place)));
        Self {
            key: key.into(),
            up_to: entry.versions[0].version.seq,
            versions: pinned.collect(),
            has_cold_copy: entry.has_cold_copy,
            cell: tiers.heat.cell(entry.slot),
        }
    }
}
