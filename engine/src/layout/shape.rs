//! The sizes that a tier's runs are written and merged in. None is part of the format.

use super::Geometry;
use crate::device::HEADER_LEN;

const SLOW_BLOCK_SIZE: u64 = 32 << 10;
const SLOW_EXTENT_SIZES: (u64, u64) = (16 << 10, 8 << 20);
/// The least number of extents in a full slow tier, where the smallest size allows. The reserve is
/// counted in extents, so this bounds its share.
const MIN_SLOW_EXTENTS: u64 = 256;
const FAST_BLOCK_SIZE: usize = 4 << 10;
const MAX_RUNS: u64 = 24;
const MAX_FAN_IN: usize = 12;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    pub(crate) capacity: u64,
    /// What an extent is filled to, after compression.
    pub(crate) extent_size: u64,
    /// What a block is filled to, before compression.
    pub(crate) block_size: usize,
    /// Whether those two are limits, or else may be passed by the last row.
    pub(crate) is_strict: bool,
    /// No run is added to this many before some are merged.
    pub(crate) max_runs: usize,
    /// The most runs that an ordinary merge takes.
    pub(crate) fan_in: usize,
    /// What a merge reads ahead in all of its inputs together.
    pub(crate) merge_read_ahead: u64,
    /// The share of absent keys that the filters of all runs together should let through. In a
    /// growing store they let through 2 or 3 times this.
    pub(crate) false_positives: f64,
    /// The bytes that can be merged in the time of one random read.
    pub(crate) read_cost: u64,
    /// If so, extents get range filters, and a section is read whole where a page of it would do.
    pub(crate) seeks_are_dear: bool,
}

impl Shape {
    pub(crate) fn slow(capacity: u64, extent_memory: u64) -> Self {
        let (least, most) = SLOW_EXTENT_SIZES;
        let extent_size =
            (capacity / MIN_SLOW_EXTENTS).min(extent_memory).clamp(least, most) / least * least;
        let extents = capacity.saturating_sub(HEADER_LEN) / extent_size;
        let max_runs = (extents / 8).clamp(4, MAX_RUNS) as usize;
        Self {
            capacity,
            extent_size,
            block_size: SLOW_BLOCK_SIZE.min(extent_size / 4) as usize,
            is_strict: false,
            max_runs,
            fan_in: MAX_FAN_IN.min(max_runs / 2),
            merge_read_ahead: extent_size * 5 / 2,
            false_positives: 0.0014,
            read_cost: 512 << 10,
            seeks_are_dear: true,
        }
    }

    /// An extent is a segment. A merge may hold a part-read one of each run, so a small tier has few runs.
    pub(crate) fn fast(capacity: u64, geometry: Geometry) -> Self {
        let max_runs = (geometry.segments_in(capacity) as u64 / 16).clamp(3, MAX_RUNS) as usize;
        Self {
            capacity,
            extent_size: geometry.bytes(1),
            block_size: FAST_BLOCK_SIZE,
            is_strict: true,
            max_runs,
            fan_in: MAX_FAN_IN.min(max_runs),
            merge_read_ahead: geometry.bytes(1) / 2,
            false_positives: 0.02,
            read_cost: 4 << 10,
            seeks_are_dear: false,
        }
    }

    /// With this many runs, merging must not wait for runs of like size, and writers are slowed.
    pub(crate) fn crowd(self) -> usize {
        self.max_runs - self.fan_in / 3 - 1
    }

    /// The blocks that are compressed together, before compression. They never take more than the
    /// part of their extent that is still empty, whose pages are untouched.
    pub(crate) fn backlog_size(self) -> usize {
        self.extent_size as usize / 3
    }

    /// The buffers of one demotion and one merge, at once.
    pub(crate) fn working_memory(self) -> u64 {
        2 * self.extent_size + self.merge_read_ahead
    }
}
