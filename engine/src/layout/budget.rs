//! How the one memory budget is shared out.
//!
//! Buffers are set aside. The index and the heat grow up to their limits. The filters have what
//! those are not using, and the caches have what the filters are not using. Both are sure of a share.

use super::{Shape, Sizes};
use crate::Result;

/// No value is longer, whatever the size of the fast tier.
pub(crate) const MAX_VALUE_LEN: u32 = 1 << 30;
/// More small records than fit in this would only make opening slow.
const MOST_FOR_SMALL_RECORDS: u64 = 8 << 20;
/// Each change copies the table of covered ranges, and opening reads it.
const MOST_FOR_COVERAGE: u64 = 32 << 20;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    pub(crate) total: u64,
    pub(crate) buffers: u64,
    /// For one batch of a spill, or of a demotion with the keys of those before. Cleaning and the
    /// merging of fast runs, which never run beside it, use the same.
    pub(crate) batch: u64,
    /// For the values that are waiting to be promoted.
    pub(crate) promotions: u64,
    /// The same for the rows of ranges. The caches have what is not in use.
    pub(crate) range_promotions: u64,
    /// For the table of covered ranges. The manifest has it too, so the fast tier's size also bounds it.
    pub(crate) coverage: u64,
    /// For the log's index and its records' heat. Writes wait for migration at this limit.
    pub(crate) index: u64,
    /// Small records are spilled once they take this much of that.
    pub(crate) small_records: u64,
    /// The part of that for the ranges that scans have found empty.
    pub(crate) empty_ranges: u64,
    /// Range deletes are turned into tombstones once they take this much of it.
    pub(crate) range_deletes: u64,
    /// For the heat of the rows in fast runs.
    pub(crate) row_heat: u64,
    /// For what a policy remembers of records that have left.
    pub(crate) history: u64,
    pub(crate) least_filters: u64,
    pub(crate) least_block_cache: u64,
    pub(crate) fast: Shape,
    pub(crate) slow: Shape,
    /// The part of the fast tier that callers may fill with records of their choosing.
    pub(crate) pinned: u64,
    /// The largest value or batch.
    pub(crate) max_write: u64,
}

impl Budget {
    pub(crate) fn new(total: u64, sizes: &Sizes) -> Result<Self> {
        let segment = sizes.geometry.bytes(1);
        Sizes::check_memory(total, 16 * segment)?;
        // Buffers gain less from each further megabyte than the cache does.
        let tapered = total.min((16 << 20) + total / 2);
        let slow = Shape::slow(sizes.slow_capacity, tapered / 20);
        let batch = (tapered / 8).min(sizes.fast_capacity / 8).max(3 * segment);
        let promotions = (total / 64).min(8 << 20);
        let log = sizes.geometry.staging_size() as u64 + segment;
        let buffers = log + batch + promotions + slow.working_memory();
        let (least_filters, least_block_cache) = (total / 8, total / 32);
        let index = total - buffers - least_filters - least_block_cache;
        Ok(Self {
            total,
            buffers,
            batch,
            promotions,
            range_promotions: (total / 16).min(16 << 20).max(2 * segment),
            coverage: (total / 12).min(sizes.fast_capacity / 24).min(MOST_FOR_COVERAGE),
            index,
            small_records: (index / 4).min(MOST_FOR_SMALL_RECORDS),
            empty_ranges: index / 8,
            range_deletes: index / 4,
            row_heat: (total / 8).min(index / 2),
            history: total / 16,
            least_filters,
            least_block_cache,
            fast: Shape::fast(sizes.fast_capacity, sizes.geometry),
            slow,
            pinned: sizes.fast_capacity / 2,
            max_write: (sizes.fast_capacity / 4).min(MAX_VALUE_LEN.into()),
        })
    }

    /// A store with nothing on the slow tier lends the buffers for that to the filters, and for images of the log's segments.
    pub(crate) fn buffers_in_use(&self, has_slow_runs: bool) -> u64 {
        self.buffers - if has_slow_runs { 0 } else { self.slow.working_memory() }
    }

    /// For the filters, while the buffers, the index and the heat take `in_use`.
    pub(crate) fn filters(&self, in_use: u64) -> u64 {
        let taken = in_use + self.least_block_cache + self.slack();
        self.total.saturating_sub(taken).max(self.least_filters)
    }

    /// For the two caches, while the buffers, the index, the heat and the filters take `in_use`.
    pub(crate) fn caches(&self, in_use: u64) -> u64 {
        self.total.saturating_sub(in_use + self.slack()).max(self.least_block_cache)
    }

    /// What the allocator keeps of freed memory, in each thread's arena.
    fn slack(&self) -> u64 {
        self.total / 8
    }
}
