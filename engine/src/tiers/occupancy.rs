//! How full the fast tier is, and what that calls for.

use super::{SpillDemand, Tiers};
use crate::fast::RunTotals;
use crate::heat::Capacity;

/// The watermarks of the index, in percent of its memory.
pub(super) const INDEX_HIGH: u64 = 88;
const INDEX_LOW: u64 = 78;
/// Planned segments that only deletes may use, so that a full store can be emptied.
pub(crate) const DELETE_RESERVE: usize = 2;
/// A tail of this length is replayed in about a tenth of a second.
const LONG_TAIL: u64 = 16 << 20;
const TYPICAL: Footprint = Footprint { bytes: 512, memory: 48 };
const TYPICAL_RECORDS: u64 = 8;
const MIN_PLAN: usize = DELETE_RESERVE + 2;
/// The high watermark of a packed tier. Segments are never quite full, and some are being emptied.
const PACKED_HIGH: f64 = 0.97;
/// The distance from that to the low one.
const PACKED_GAP: f64 = 0.015;

/// The two things that a fast-tier record takes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Footprint {
    pub(crate) bytes: u64,
    /// In the index and the heat side table.
    pub(crate) memory: u64,
}

impl Footprint {
    pub(crate) fn shed(&mut self, bytes: u64, memory: u64) {
        (self.bytes, self.memory) =
            (self.bytes.saturating_sub(bytes), self.memory.saturating_sub(memory));
    }

    pub(crate) fn is_zero(self) -> bool {
        self.bytes == 0 && self.memory == 0
    }

    fn exceeds(self, limit: Self) -> bool {
        self.bytes > limit.bytes || self.memory > limit.memory
    }
}

/// Counts without a unit are of segments.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Occupancy {
    pub(crate) live: Footprint,
    pub(crate) high: Footprint,
    pub(crate) low: Footprint,
    pub(crate) note_bytes: u64,
    /// In the index.
    pub(crate) records: u64,
    pub(crate) runs: RunTotals,
    pub(crate) spill: SpillDemand,
    pub(crate) segment_bytes: u64,
    pub(crate) usable: usize,
    /// Those of the log that hold something live.
    pub(crate) occupied: usize,
    pub(crate) planned: usize,
    /// Those that a checkpoint could add to the plan.
    pub(crate) spare: usize,
    pub(crate) plan_target: usize,
    /// Whether the watermarks are raised for a store that is all but never written.
    pub(crate) is_packed: bool,
    tail_is_long: bool,
}

impl Occupancy {
    pub(super) fn of(tiers: &Tiers) -> Self {
        let geometry = tiers.log.geometry;
        let planned = tiers.log.writer().planned();
        let (usable, high) = (tiers.log.space.lock().usable(), tiers.watermarks.high());
        let kept_share = match tiers.fast.totals().runs {
            0 => tiers.watermarks.kept_share(),
            _ => tiers.watermarks.kept_share_with_runs(),
        };
        let (usable_bytes, low) = (geometry.bytes(usable), high * kept_share);
        let index = tiers.log.index.read();
        let runs = tiers.fast.totals();
        let live = Footprint {
            bytes: index.segments.live_bytes() + runs.bytes,
            memory: tiers.index_memory(&index),
        };
        let (note_bytes, records) = (index.note_bytes(), index.len());
        let (occupied, reusable) = (index.segments.occupied(), index.segments.reusable());
        let spill =
            SpillDemand::of(tiers, &index, usable_bytes, live, (usable_bytes as f64 * low) as u64);
        drop(index);
        let spare = tiers.log.space.lock().spare(reusable);

        // Spills and merges need the room that packing would take.
        let packing = if runs.runs == 0 { tiers.watermarks.packing() } else { 0.0 };
        let (packed_high, packed_low) = packed_watermarks(usable);
        let raised = |share: f64, packed: f64| share + packing * (packed - share).max(0.0);
        let (high, low) = (raised(high, packed_high), raised(low, packed_low));

        let watermark = |share: f64, memory| Footprint {
            bytes: (usable_bytes as f64 * share) as u64,
            memory: tiers.budget.index / 100 * memory,
        };
        // Recovery holds the tail's summaries in memory. A plan starts short, so that a store
        // which is little written stays small.
        let longest_plan = (usable / 8).min(geometry.segments_for(tiers.budget.total));
        let longest_tail = (tiers.budget.total / 16).max(LONG_TAIL);
        let written = geometry.segments_for(tiers.log.head().0);
        Self {
            live,
            high: watermark(high, INDEX_HIGH),
            low: watermark(low, INDEX_LOW),
            note_bytes,
            records,
            runs,
            spill,
            segment_bytes: geometry.bytes(1),
            usable,
            occupied: occupied - reusable,
            planned,
            spare,
            plan_target: longest_plan.min(MIN_PLAN + 2 * written.saturating_sub(1)).max(MIN_PLAN),
            is_packed: packing > 0.0,
            tail_is_long: tiers.committer.tail_len(&tiers.log)
                >= (usable_bytes / 32).min(longest_tail).max(geometry.bytes(4)),
        }
    }

    /// By the sizes of the records that there are, or of typical ones while there are few.
    pub(super) fn capacity(&self) -> Capacity {
        let fitting = |room: u64, taken: u64, typical: u64| {
            room as f64 * (self.records + self.runs.rows + TYPICAL_RECORDS) as f64
                / (taken + typical * TYPICAL_RECORDS) as f64
        };
        let by_bytes = fitting(
            self.high.bytes.saturating_sub(self.note_bytes),
            self.live.bytes - self.note_bytes,
            TYPICAL.bytes,
        );
        if self.runs.runs > 0 {
            let is_full = self.live.bytes > self.low.bytes / 10 * 9;
            return Capacity { records: by_bytes.max(1.0) as u64, is_full, has_rows: true };
        }
        let by_memory = fitting(self.high.memory, self.live.memory, TYPICAL.memory);
        let nearly_low =
            Footprint { bytes: self.low.bytes / 10 * 9, memory: self.low.memory / 10 * 9 };
        Capacity {
            records: by_bytes.min(by_memory).max(1.0) as u64,
            is_full: self.live.exceeds(nearly_low),
            has_rows: false,
        }
    }

    pub(crate) fn is_above_high(&self) -> bool {
        self.live.exceeds(self.high)
    }

    pub(crate) fn is_above_low(&self) -> bool {
        self.live.exceeds(self.low)
    }

    /// What the log must leave free. A merge of all fast runs may have read a part of an extent of each,
    /// and can free none of those yet.
    pub(super) fn segments_for_runs(&self) -> usize {
        let spill = (self.spill.run_bytes(self.usable as u64 * self.segment_bytes)
            / self.segment_bytes) as usize;
        // A tier that demotion cannot relieve needs its last segments for deletes.
        let spill =
            if self.runs.runs == 0 && self.live.bytes > self.high.bytes { 0 } else { spill };
        if self.runs.runs + spill == 0 { 0 } else { self.runs.runs + 1 + spill }
    }

    /// What a demotion should free.
    pub(crate) fn excess(&self) -> Footprint {
        let Self { live, high, low, .. } = self;
        // Never just the last few records above the watermark: runs of uneven size merge badly.
        // But most of what leaves a packed tier is on the slow one already.
        let beyond = |live: u64, high: u64, low: u64| {
            let least = if self.is_packed { (high / 24).min(high - low) } else { high / 24 };
            if live > low { (live - low).max(least) } else { 0 }
        };
        match self.is_above_low() {
            true => Footprint {
                bytes: beyond(live.bytes, high.bytes, low.bytes),
                memory: beyond(live.memory, high.memory, low.memory),
            },
            false => Footprint { bytes: (high.bytes - low.bytes) / 2, memory: 0 },
        }
    }

    /// The segments that puts can fill before more are freed.
    pub(crate) fn headroom(&self) -> usize {
        (self.planned + self.spare).saturating_sub(DELETE_RESERVE)
    }

    /// Cleaning starts below this headroom. The later it starts, the less it has to copy.
    pub(crate) fn wanted_headroom(&self) -> usize {
        wanted_headroom(self.usable, self.is_packed)
    }

    pub(crate) fn is_short(&self) -> bool {
        self.headroom() < self.wanted_headroom()
    }

    pub(crate) fn is_very_short(&self) -> bool {
        2 * self.headroom() <= self.wanted_headroom()
    }

    /// Mostly dead space, which is cheap to clean and would otherwise make the file grow.
    pub(crate) fn is_sparse(&self) -> bool {
        self.occupied as u64 > 3 * (self.live.bytes - self.runs.bytes) / self.segment_bytes + 32
    }

    pub(crate) fn is_checkpoint_due(&self) -> bool {
        let is_worth_extending =
            self.spare > self.plan_target / 8 || (self.spare > 0 && self.planned < MIN_PLAN);
        let is_running_out = self.planned <= (self.plan_target + DELETE_RESERVE) / 2;
        self.tail_is_long || (is_running_out && is_worth_extending)
    }
}

/// Promotions need less than writes: they come no faster than the slow tier reads, and can be dropped.
fn wanted_headroom(usable: usize, is_packed: bool) -> usize {
    (usable / if is_packed { 64 } else { 32 }).max(2)
}

/// The high one and the low one, as shares of so many `usable` segments.
fn packed_watermarks(usable: usize) -> (f64, f64) {
    let share = |segments: usize| segments as f64 / usable.max(1) as f64;
    // The log and the survivors of cleaning each have a segment that is partly filled.
    let high = PACKED_HIGH.min(1.0 - share(DELETE_RESERVE + wanted_headroom(usable, true) + 2));
    (high, high - PACKED_GAP.max(share(2)))
}
