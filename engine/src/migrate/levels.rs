//! How full the fast tier is, and what that calls for.

use crate::fast::Index;
use crate::heat::{Capacity, Traffic};
use crate::store::Store;

/// The watermarks of the index, in percent of its memory.
const INDEX_HIGH: u64 = 88;
const INDEX_LOW: u64 = 78;
/// Planned segments that only deletes may use, so that a full store can be emptied.
pub(super) const DELETE_RESERVE: usize = 2;
const TYPICAL: Load = Load { bytes: 512, memory: 48 };
const TYPICAL_RECORDS: u64 = 8;
const MIN_PLAN: usize = DELETE_RESERVE + 2;

/// The two things that a fast-tier record takes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Load {
    pub(crate) bytes: u64,
    /// In the index and the heat side table.
    pub(super) memory: u64,
}

impl Load {
    pub(super) fn shed(&mut self, bytes: u64, memory: u64) {
        (self.bytes, self.memory) =
            (self.bytes.saturating_sub(bytes), self.memory.saturating_sub(memory));
    }

    pub(super) fn is_zero(self) -> bool {
        self.bytes == 0 && self.memory == 0
    }

    fn exceeds(self, limit: Self) -> bool {
        self.bytes > limit.bytes || self.memory > limit.memory
    }
}

/// Counts without a unit are of segments.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Levels {
    pub(crate) live: Load,
    pub(crate) high: Load,
    pub(crate) low: Load,
    pub(crate) note_bytes: u64,
    pub(crate) records: u64,
    pub(super) segment_bytes: u64,
    pub(super) usable: usize,
    /// Those that hold something live.
    pub(super) occupied: usize,
    pub(super) planned: usize,
    /// Those that a checkpoint could add to the plan.
    pub(super) spare: usize,
    pub(crate) plan_target: usize,
    tail_is_long: bool,
}

impl Store {
    pub(crate) fn levels(&self) -> Levels {
        let geometry = self.fast.geometry;
        let planned = self.fast.log().planned();
        let index = self.fast.index.read();
        let live = Load { bytes: index.segments.live_bytes(), memory: self.index_memory(&index) };
        let (note_bytes, records) = (index.note_bytes(), index.len());
        let (occupied, reusable) = (index.segments.occupied(), index.segments.reusable());
        drop(index);
        let space = self.fast.space.lock();
        let (usable, spare) = (space.usable(), space.spare(reusable));
        drop(space);

        let high = self.migration.watermarks.high();
        let watermark = |share: f64, memory| Load {
            bytes: (geometry.bytes(usable) as f64 * share) as u64,
            memory: self.budget.index / 100 * memory,
        };
        // Recovery holds the tail's summaries in memory. A plan starts short, so that a store
        // which is little written stays small.
        let longest_plan = (usable / 8).min(geometry.segments_for(self.budget.total));
        let written = geometry.segments_for(self.fast.log_head().0);
        Levels {
            live,
            high: watermark(high, INDEX_HIGH),
            low: watermark(high * self.migration.watermarks.kept_share(), INDEX_LOW),
            note_bytes,
            records,
            segment_bytes: geometry.bytes(1),
            usable,
            occupied: occupied - reusable,
            planned,
            spare,
            plan_target: longest_plan.min(MIN_PLAN + 2 * written.saturating_sub(1)).max(MIN_PLAN),
            tail_is_long: self.tail_len() >= geometry.bytes((usable / 32).max(4)),
        }
    }

    /// Gives the cache what the rest is not using, tells the policy how many records fit, and sets
    /// the watermarks and the writers' pace.
    pub(crate) fn rebalance(&self) {
        let memory = self.memory_stats();
        // A store that is only read has no steps at which to look again.
        let to_come =
            if self.fast.disk.is_read_only() { self.slow.shape.outline_memory } else { 0 };
        self.cache.resize(self.budget.cache(memory.index + memory.heat + memory.filters + to_come));
        let levels = self.levels();
        let capacity = levels.capacity();
        self.heat.resize(capacity);
        let traffic =
            Traffic { now: self.heat.now(), written_bytes: self.counters.stored_bytes.get() };
        self.migration.watermarks.follow(traffic, capacity.records, levels.high.bytes);
        self.set_pace(&levels);
    }

    pub(super) fn index_memory(&self, index: &Index) -> u64 {
        index.memory() + index.len() * self.heat.bytes_each()
    }
}

impl Levels {
    /// By the sizes of the records that there are, or of typical ones while there are few.
    fn capacity(&self) -> Capacity {
        let fitting = |room: u64, taken: u64, typical: u64| {
            room as f64 * (self.records + TYPICAL_RECORDS) as f64
                / (taken + typical * TYPICAL_RECORDS) as f64
        };
        let by_bytes = fitting(
            self.high.bytes.saturating_sub(self.note_bytes),
            self.live.bytes - self.note_bytes,
            TYPICAL.bytes,
        );
        let by_memory = fitting(self.high.memory, self.live.memory, TYPICAL.memory);
        let nearly_low = Load { bytes: self.low.bytes / 10 * 9, memory: self.low.memory / 10 * 9 };
        Capacity {
            records: by_bytes.min(by_memory).max(1.0) as u64,
            is_full: self.live.exceeds(nearly_low),
        }
    }

    pub(super) fn is_above_high(&self) -> bool {
        self.live.exceeds(self.high)
    }

    pub(super) fn is_above_low(&self) -> bool {
        self.live.exceeds(self.low)
    }

    /// The segments that puts can fill before more are freed.
    pub(super) fn headroom(&self) -> usize {
        (self.planned + self.spare).saturating_sub(DELETE_RESERVE)
    }

    /// Cleaning starts below this headroom. The later it starts, the less it has to copy.
    pub(super) fn wanted_headroom(&self) -> usize {
        (self.usable / 32).max(2)
    }

    pub(super) fn is_short(&self) -> bool {
        self.headroom() < self.wanted_headroom()
    }

    pub(super) fn is_very_short(&self) -> bool {
        2 * self.headroom() <= self.wanted_headroom()
    }

    /// Mostly dead space, which is cheap to clean and would otherwise make the file grow.
    pub(super) fn is_sparse(&self) -> bool {
        self.occupied as u64 > 3 * self.live.bytes / self.segment_bytes + 32
    }

    pub(super) fn is_checkpoint_due(&self) -> bool {
        let is_worth_extending =
            self.spare > self.plan_target / 8 || (self.spare > 0 && self.planned < MIN_PLAN);
        let is_running_out = self.planned <= (self.plan_target + DELETE_RESERVE) / 2;
        self.tail_is_long || (is_running_out && is_worth_extending)
    }
}
