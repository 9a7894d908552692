//! What a record is worth on the fast tier, and what it costs to demote.

use std::sync::Arc;

use super::Victim;
use crate::Placement;
use crate::fast::{Coverage, CoveredRange};
use crate::heat::{Cell, RangeValuer, Tick};
use crate::keys::{KeyHash, KeyspaceId, Retention, Version};
use crate::log::{Entry, Index, LogVersion};
use crate::tiers::{KeyspaceSet, Tiers};

/// What a row takes in a run, beyond its key and value.
const ROW_OVERHEAD: u64 = 16;
/// Below every heat: for what no reader of the latest state wants.
pub(in crate::background) const DEAD: f32 = -1.0;
/// Above every heat, so that it is given up only if nothing else makes room.
const ALWAYS_FAST_RANGE: f32 = f32::MAX / 2.0;

/// What a batch may still take.
#[derive(Clone, Copy, Debug)]
pub(in crate::background) struct Quota {
    /// The last victim may overshoot this: a large value has to leave somehow.
    pub(in crate::background) memory: u64,
    /// On the slow tier.
    pub(in crate::background) values: u64,
    /// The same, but deeper into its reserve.
    pub(in crate::background) tombstones: u64,
}

/// What it takes to move some versions, and what that frees.
#[derive(Clone, Copy, Default)]
pub(in crate::background) struct Cost {
    pub(in crate::background) freed: u64,
    memory: u64,
    slow: u64,
    has_value: bool,
}

impl Cost {
    /// Of writing one row of a fast run, whose value is `len` bytes, to the slow tier.
    pub(in crate::background) fn of_row(key: &[u8], has_value: bool, len: usize) -> Self {
        let len = (key.len() + len) as u64;
        Self { slow: len + ROW_OVERHEAD, has_value, ..Self::default() }
    }

    pub(in crate::background) fn freeing(self, freed: u64) -> Self {
        Self { freed, ..self }
    }

    pub(in crate::background) fn plus(self, other: Self) -> Self {
        Self { slow: self.slow + other.slow, has_value: self.has_value || other.has_value, ..self }
    }

    pub(in crate::background) fn with_memory(self, memory: u64) -> Self {
        Self { memory, ..self }
    }
}

impl Quota {
    pub(in crate::background) fn covers(&self, cost: Cost) -> bool {
        cost.slow <= if cost.has_value { self.values } else { self.tombstones }
    }

    pub(in crate::background) fn spend(&mut self, cost: Cost, times: u64) {
        self.memory = self.memory.saturating_sub(cost.memory * times);
        self.values = self.values.saturating_sub(cost.slow * times);
        self.tombstones = self.tombstones.saturating_sub(cost.slow * times);
    }
}

/// The fixed point of view from which one batch judges heat.
pub(in crate::background) struct Scorer<'a> {
    tiers: &'a Tiers,
    pub(in crate::background) now: Tick,
    pub(in crate::background) retention: Retention,
    /// The keyspaces that are always fast.
    pinned: KeyspaceSet,
    pub(in crate::background) coverage: Arc<Coverage>,
    ranges: RangeValuer<'a>,
}

impl<'a> Scorer<'a> {
    pub(in crate::background) fn new(tiers: &'a Tiers) -> Self {
        let (now, retention) = (tiers.heat.now(), tiers.retention());
        let (coverage, ranges) = (tiers.fast.coverage(), tiers.ranges.heat.valuer(&tiers.heat));
        let pinned = tiers.keyspaces.placed(Placement::Fast);
        Self { tiers, now, retention, pinned, coverage, ranges }
    }

    /// Heat for the bytes occupied, so that one large lukewarm value cannot evict many small hot ones.
    /// A record in a covered range scores no less than the range, which so stays or leaves whole.
    pub(in crate::background) fn score(&self, key: &[u8], entry: &Entry) -> f32 {
        let LogVersion { version, place } = entry.versions[0];
        match self.retention.is_gone(key, version) {
            true => self.score_gone(key, version),
            false if self.is_pinned(key) => f32::INFINITY,
            false => (self.tiers.heat.heat(entry.slot, self.now) / place.len as f32)
                .max(self.score_range_of(key)),
        }
    }

    /// The same for a row of a fast run, whose value is `len` bytes before compression.
    pub(in crate::background) fn score_row(
        &self,
        (key, hash): (&[u8], KeyHash),
        version: Version,
        cell: Cell,
        len: usize,
    ) -> f32 {
        if self.retention.is_gone(key, version) {
            return self.score_gone(key, version);
        }
        if self.is_pinned(key) {
            return f32::INFINITY;
        }
        // A row's heat is coarse. Age and then the hash part those that tie, or all would leave together.
        let recency = 1e-20 / (self.now.since(cell.last) + 1) as f32;
        let heat = self.tiers.heat.heat_of_cell(cell, hash, self.now) + recency;
        let own =
            heat * (1.0 + f32::from((hash.0 >> 20) as u8) / 4096.0) / (key.len() + len) as f32;
        own.max(self.score_range_of(key))
    }

    /// For the versions beneath `newest`. Only a covered range needs them, for its snapshots.
    pub(in crate::background) fn score_older(&self, key: &[u8], newest: Version) -> f32 {
        if newest.seq <= self.retention.settled { DEAD } else { self.score_range_of(key) }
    }

    pub(in crate::background) fn score_range(&self, range: &CoveredRange) -> f32 {
        match self.is_pinned(&range.keys.start) {
            true => ALWAYS_FAST_RANGE,
            false => self.ranges.score(range.cell.get(), range.bytes()),
        }
    }

    /// For its place in the table of covered ranges, which is the same whatever its size.
    pub(in crate::background) fn score_table_entry(&self, range: &CoveredRange) -> f32 {
        match self.is_pinned(&range.keys.start) {
            true => ALWAYS_FAST_RANGE,
            false => self.ranges.score(range.cell.get(), 0),
        }
    }

    fn score_gone(&self, key: &[u8], newest: Version) -> f32 {
        if self.retention.is_absent_for_all(key, newest) { DEAD } else { self.score_range_of(key) }
    }

    fn score_range_of(&self, key: &[u8]) -> f32 {
        self.coverage.range_of(key).map_or(DEAD, |range| self.score_range(range))
    }

    pub(in crate::background) fn is_pinned(&self, key: &[u8]) -> bool {
        !self.pinned.is_empty() && self.pinned.contains(&KeyspaceId::of(key))
    }

    /// For the versions of `entry` after the `staying` newest.
    pub(in crate::background) fn cost(
        &self,
        index: &Index,
        key: &[u8],
        entry: &Entry,
        staying: usize,
    ) -> Cost {
        let mut cost = Cost { memory: Victim::OVERHEAD + key.len() as u64, ..Cost::default() };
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
