//! Whether the log should spill into a fast run, and which of its records.
//!
//! Short records are spilled soon: each takes much of the index for its size, and half as much
//! space in a run. Longer ones stay for as long as the index has memory for them.

use std::sync::atomic::Ordering;

use super::{Footprint, Tiers};
use crate::fast::LONGEST_SPILLED_KEY;
use crate::log::{Index, SHORT_RECORD, SizeClass};

/// Short records are spilled once they take this part of the tier.
const TIER_SHARE: u64 = 16;
/// Or as much as this part of the memory. The caches can mostly lend that, for their segments' images.
const MEMORY_SHARE: u64 = 4;
/// Smaller runs would cost more in merges than images save.
const LEAST_FOR_IMAGES: u64 = 2 << 20;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SpillDemand {
    /// The records that are shorter than this should go.
    pub(crate) limit: u32,
    /// How many there are, and what they take in the log.
    pub(crate) records: SizeClass,
    /// A spill is due from 1.
    pub(crate) level: f64,
}

impl SpillDemand {
    /// The longest that is ever spilled: more would leave much of an extent empty.
    pub(crate) fn longest(tiers: &Tiers) -> u32 {
        tiers.log.geometry.segment_size / 4
    }

    /// The same for a key.
    pub(crate) fn longest_key(tiers: &Tiers) -> usize {
        LONGEST_SPILLED_KEY.min(tiers.budget.fast.extent_size as usize / 16)
    }

    /// `low` is the low watermark.
    pub(super) fn of(
        tiers: &Tiers,
        index: &Index,
        usable_bytes: u64,
        live: Footprint,
        low: u64,
    ) -> Self {
        let (budget, runs) = (&tiers.budget, tiers.fast.totals());
        let movable = |limit| {
            let SizeClass { entries, bytes } = index.sizes.below(limit);
            let movable = entries.saturating_sub(tiers.unspillable.load(Ordering::Relaxed));
            SizeClass { entries: movable, bytes: bytes / entries.max(1) * movable }
        };
        let (short, any) = (movable(SHORT_RECORD), movable(Self::longest(tiers)));
        let most_bytes = (usable_bytes / TIER_SHARE)
            .min((budget.total / MEMORY_SHARE).max(LEAST_FOR_IMAGES))
            .max(tiers.log.geometry.bytes(2));
        let by_memory = (short.entries * (live.memory / index.len().max(1))) as f64
            / budget.small_records as f64;
        let short = Self {
            limit: SHORT_RECORD,
            records: short,
            level: by_memory.max(short.bytes as f64 / most_bytes as f64),
        };

        // The more that runs need for their heat and filters, the less is left for the index.
        let for_runs = tiers.heat.row_memory(runs.rows)
            + runs.index_bytes.saturating_sub(budget.least_filters);
        let most_memory = budget.index.saturating_sub(for_runs).max(budget.index / 2);
        let level = live.memory as f64 / (most_memory / 100 * super::occupancy::INDEX_HIGH) as f64;
        // A tier that the log alone has all but filled would gain nothing.
        let is_full = runs.runs == 0 && live.bytes > low / 10 * 9;
        if short.level >= 1.0 || level < 1.0 || is_full || 4 * any.entries < index.len() {
            return short;
        }
        let limits = (SHORT_RECORD.ilog2()..=Self::longest(tiers).ilog2()).map(|power| 1 << power);
        let mut demands = limits.map(|limit| Self { limit, records: movable(limit), level });
        demands.find(|demand| 4 * demand.records.entries >= 3 * any.entries).unwrap_or(short)
    }

    pub(crate) fn is_due(&self) -> bool {
        self.level >= 1.0
    }

    /// What a spill may be expected to write. Keys are stored once, and headers shrink.
    pub(super) fn run_bytes(&self, usable_bytes: u64) -> u64 {
        (self.records.bytes / 4 * 3).min(usable_bytes / TIER_SHARE)
    }
}
