//! What a record is worth on the fast tier, and what it costs to demote.

use crate::Placement;
use crate::heat::Tick;
use crate::keys::{KeyspaceId, Retention};
use crate::log::{Entry, Index, LogVersion};
use crate::tiers::Tiers;

/// What a victim takes in memory, beyond its key and value.
const VICTIM_OVERHEAD: u64 = 256;
/// What a row takes in a run, beyond its key and value.
const ROW_OVERHEAD: u64 = 16;
/// Below every heat: for what no reader of the latest state wants.
pub(super) const DEAD: f32 = -1.0;

/// What a batch may still take.
#[derive(Clone, Copy, Debug)]
pub(super) struct Quota {
    /// The last victim may overshoot this: a large value has to leave somehow.
    pub(super) memory: u64,
    /// On the slow tier.
    pub(super) values: u64,
    /// The same, but deeper into its reserve.
    pub(super) tombstones: u64,
}

/// What it takes to move some versions, and what that frees.
#[derive(Clone, Copy, Default)]
pub(super) struct Cost {
    pub(super) freed: u64,
    memory: u64,
    slow: u64,
    has_value: bool,
}

impl Cost {
    pub(super) fn with_memory(self, memory: u64) -> Self {
        Self { memory, ..self }
    }
}

impl Quota {
    pub(super) fn covers(&self, cost: Cost) -> bool {
        cost.slow <= if cost.has_value { self.values } else { self.tombstones }
    }

    pub(super) fn spend(&mut self, cost: Cost, times: u64) {
        self.memory = self.memory.saturating_sub(cost.memory * times);
        self.values = self.values.saturating_sub(cost.slow * times);
        self.tombstones = self.tombstones.saturating_sub(cost.slow * times);
    }
}

/// The fixed point of view from which one batch judges heat.
pub(super) struct Scorer<'a> {
    tiers: &'a Tiers,
    pub(super) now: Tick,
    pub(super) retention: Retention,
    /// The keyspaces that are always fast.
    pinned: Vec<KeyspaceId>,
}

impl<'a> Scorer<'a> {
    pub(super) fn new(tiers: &'a Tiers) -> Self {
        let (now, retention) = (tiers.heat.now(), tiers.retention());
        Self { tiers, now, retention, pinned: tiers.keyspaces.placed(Placement::Fast) }
    }

    /// Heat for the bytes occupied, so that one large lukewarm value cannot evict many small hot ones.
    pub(super) fn score(&self, key: &[u8], entry: &Entry) -> f32 {
        let LogVersion { version, place } = entry.versions[0];
        match self.retention.is_gone(key, version) {
            true => DEAD,
            false if self.pinned.contains(&KeyspaceId::of(key)) => f32::INFINITY,
            false => self.tiers.heat.heat(entry.slot, self.now) / place.len as f32,
        }
    }

    /// For the versions of `entry` after the `staying` newest.
    pub(super) fn cost(&self, index: &Index, key: &[u8], entry: &Entry, staying: usize) -> Cost {
        let mut cost = Cost { memory: VICTIM_OVERHEAD + key.len() as u64, ..Cost::default() };
        for LogVersion { version, place } in &entry.versions[staying..] {
            cost.freed += index.segments.footprint(*place, key.len());
            if !entry.has_cold_copy {
                let has_value = !self.retention.is_gone_for_all(key, *version);
                let len = if has_value { place.len.into() } else { key.len() as u64 };
                cost.memory += len;
                cost.slow += len + len / 8 + ROW_OVERHEAD;
                cost.has_value |= has_value;
            }
        }
        cost
    }
}
