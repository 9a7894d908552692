//! What a way to tell hot from cold must provide.

use std::sync::atomic::AtomicU64;

use super::table::Table;
use super::{Cell, Tick};
use crate::ids::Slot;
use crate::keys::KeyHash;

pub(super) type Cells = Table<AtomicU64>;

/// One read or write, which is one tick of the clock.
#[derive(Clone, Copy)]
pub(super) struct Access<'a> {
    pub(super) key: &'a [u8],
    pub(super) hash: KeyHash,
    pub(super) now: Tick,
    pub(super) coverage: Option<&'a CoverageTest>,
}

/// Whether a key is in a covered range.
pub(super) type CoverageTest = Box<dyn Fn(&[u8]) -> bool + Send + Sync>;

impl Access<'_> {
    /// The rows of a hot range are often read again, which says nothing of a record that is alone.
    /// This takes a search, so it is for samples.
    pub(super) fn is_in_covered_range(self) -> bool {
        self.coverage.is_some_and(|is_covered| is_covered(self.key))
    }
}

/// The size of the fast tier, as a policy sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Capacity {
    /// How many records fit: at least 1, and an estimate that follows their sizes.
    pub(crate) records: u64,
    /// Whether a record that enters will push another out.
    pub(crate) is_full: bool,
    /// Whether some are rows of fast runs. Those are too many for a history of the ones that have left.
    pub(crate) has_rows: bool,
}

impl Capacity {
    /// Of a tier that has room, and no fast runs.
    pub(crate) fn empty(records: u64) -> Self {
        Self { records, is_full: false, has_rows: false }
    }
}

/// Any thread may call any method. Weights and heats are finite, and not negative.
pub(super) trait HeatPolicy: Send + Sync {
    /// The weight of a record of which nothing is known.
    fn first_weight(&self) -> f32;

    /// The weight of a record that must be let in.
    fn arrival(&self, _access: Access<'_>) -> f32 {
        self.first_weight()
    }

    /// The weight of a record that was read from the slow tier, or `None` to leave it there.
    fn miss(&self, access: Access<'_>) -> Option<f32> {
        Some(self.arrival(access))
    }

    /// The record of the latest miss or arrival, as far as threads allow, has been given a slot.
    fn entered(&self, _slot: Slot) {}

    fn hit(&self, access: Access<'_>, slot: Slot, cells: &Cells);

    /// The weight of a record that has no slot, after a hit.
    fn hit_cell(&self, access: Access<'_>, cell: Cell) -> f32;

    /// The weight of a record that has no slot, for a policy that does not keep it in the cell.
    fn weight_of(&self, _key: KeyHash) -> Option<f32> {
        None
    }

    fn deleted(&self, _slot: Slot, _cells: &Cells) {}

    fn evicted(&self, _key: KeyHash, _cell: Cell, _now: Tick) {}

    /// The heat of a record last accessed `age` ticks ago. The lowest for their size leave first.
    fn heat(&self, weight: f32, age: u64) -> f32;

    /// The heat of a record that is read at every tick, where a `turn` is a tick for each record that fits.
    fn heat_of_every_tick(&self, turn: u64) -> f32 {
        turn as f32
    }

    /// Lets it learn from the time that has passed, where no miss may come to tell it.
    fn passed(&self, _now: Tick) {}

    /// Called often, and mostly with little change.
    fn resize(&self, _capacity: Capacity) {}

    /// What it keeps for each record beyond the cell.
    fn extra_bytes_each(&self) -> u64 {
        0
    }

    /// Bounds what it keeps besides.
    fn limit_history(&self, _bytes: u64) {}

    /// What it keeps besides.
    fn history_bytes(&self) -> u64 {
        0
    }
}
