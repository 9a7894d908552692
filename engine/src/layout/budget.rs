//! How the one memory budget is shared out.
//!
//! Buffers are set aside. The index and the filters grow up to their limits, and the record cache
//! has whatever they are not using.

use super::{Shape, Sizes};
use crate::Result;

/// No value is longer, whatever the size of the fast tier.
pub(crate) const MAX_VALUE_LEN: u32 = 1 << 30;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    pub(crate) total: u64,
    pub(crate) buffers: u64,
    /// For one batch of a demotion, with the keys of those before. Cleaning, which never runs beside it, uses the same.
    pub(crate) batch: u64,
    /// For the values that are waiting to be promoted.
    pub(crate) promotions: u64,
    /// For the index and the heat side table. Writes wait for migration at this limit.
    pub(crate) index: u64,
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
        let filters = total / 8;
        // Buffers gain less from each further megabyte than the cache does.
        let tapered = total.min((16 << 20) + total / 2);
        let slow = Shape::new(sizes.slow_capacity, tapered / 20, filters);
        let batch = (tapered / 8).min(sizes.fast_capacity / 8).max(3 * segment);
        let promotions = (total / 64).min(8 << 20);
        let log = sizes.geometry.staging_size() as u64 + segment;
        let buffers = log + batch + promotions + slow.working_memory();
        let least_cache = total / 32;
        Ok(Self {
            total,
            buffers,
            batch,
            promotions,
            index: total - buffers - filters - least_cache,
            slow,
            pinned: sizes.fast_capacity / 2,
            max_write: (sizes.fast_capacity / 4).min(MAX_VALUE_LEN.into()),
        })
    }

    /// For the record cache, while the index, the heat and the filters take `in_use`.
    pub(crate) fn cache(&self, in_use: u64) -> u64 {
        // What the allocator keeps of freed memory, in each thread's arena.
        let slack = self.total / 8;
        self.total.saturating_sub(self.buffers + in_use + slack)
    }
}
