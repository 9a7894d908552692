//! The sizes that runs are written and merged in. None is part of the format.

use crate::device::HEADER_LEN;

const BLOCK_SIZE: u64 = 32 << 10;
const EXTENT_SIZES: (u64, u64) = (16 << 10, 8 << 20);
/// The least number of extents in a full tier, where the smallest size allows. The reserve is
/// counted in extents, so this bounds its share.
const MIN_EXTENTS: u64 = 256;
const MAX_RUNS: u64 = 24;
const MAX_FAN_IN: usize = 12;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    pub(crate) capacity: u64,
    /// What an extent is filled to, after compression.
    pub(crate) extent_size: u64,
    /// What a block is filled to, before compression.
    pub(crate) block_size: usize,
    /// Migration waits for merging at this many runs.
    pub(crate) max_runs: usize,
    /// The most runs that an ordinary merge takes.
    pub(crate) fan_in: usize,
    /// For the extent indexes and filters that are kept in memory.
    pub(crate) filter_memory: u64,
}

impl Shape {
    pub(crate) fn new(capacity: u64, extent_memory: u64, filter_memory: u64) -> Self {
        let (least, most) = EXTENT_SIZES;
        let extent_size =
            (capacity / MIN_EXTENTS).min(extent_memory).clamp(least, most) / least * least;
        let extents = capacity.saturating_sub(HEADER_LEN) / extent_size;
        let max_runs = (extents / 8).clamp(4, MAX_RUNS) as usize;
        Self {
            capacity,
            extent_size,
            block_size: BLOCK_SIZE.min(extent_size / 4) as usize,
            max_runs,
            fan_in: MAX_FAN_IN.min(max_runs / 2),
            filter_memory,
        }
    }

    /// With this many runs, merging must not wait for runs of like size, and writers are slowed.
    pub(crate) fn crowd(self) -> usize {
        self.max_runs - self.fan_in / 3 - 1
    }

    /// The buffers of one demotion and one merge, at once.
    pub(crate) fn working_memory(self) -> u64 {
        2 * self.extent_size + self.merge_read_ahead()
    }

    /// What a merge reads ahead in all of its inputs together.
    pub(crate) fn merge_read_ahead(self) -> u64 {
        self.extent_size * 5 / 2
    }
}
