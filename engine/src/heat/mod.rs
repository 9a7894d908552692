//! How hot each fast-tier record and each covered range is. No I/O happens here.

mod adaptive;
mod cell;
#[cfg_attr(
    not(feature = "internals"),
    allow(unreachable_pub, dead_code, reason = "the tools compare all of its algorithms")
)]
pub mod classify;
mod clock;
mod hhdi;
mod locality;
mod ltu;
mod paging;
mod policy;
mod ranges;
mod rows;
mod siberia;
#[cfg(feature = "internals")]
mod simulator;
mod table;
mod watermark;

use std::sync::atomic::{AtomicU8, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use crate::ids::Slot;
use crate::keys::KeyHash;
pub(crate) use cell::{Cell, SharedCell, Tick};
use clock::AccessClock;
pub(crate) use locality::{Affinity, Locality};
pub(crate) use paging::PagedScans;
pub(crate) use policy::Capacity;
use policy::{Access, CoverageTest, HeatPolicy};
pub(crate) use ranges::{RangeHeat, RangeLimits, RangeValuer};
pub(crate) use rows::{RowHeat, RowScale};
pub(crate) use siberia::{Classification, Sampler, Slice};
#[cfg(feature = "internals")]
pub use simulator::Simulator;
use table::{Slots, Table};
pub(crate) use watermark::{Activity, WatermarkTuner};

/// The epochs in which the fast tier could turn over once.
const EPOCHS_A_TURN: u64 = 8;

/// The side table, its clock and the policy that reads it.
pub(crate) struct HeatTable {
    policy: Arc<dyn HeatPolicy>,
    /// The same, if it keeps a log for somebody to classify.
    sampler: Option<Arc<Sampler>>,
    coverage: OnceLock<CoverageTest>,
    slots: Slots,
    cells: Table<AtomicU64>,
    clock: AccessClock,
    /// Of the [`RowScale`].
    row_epoch: AtomicU64,
    row_shift: AtomicU8,
}

impl HeatTable {
    pub(crate) fn new(choice: crate::Policy, capacity: Capacity, now: Tick) -> Self {
        let mut sampler = None;
        let policy: Arc<dyn HeatPolicy> = match choice {
            crate::Policy::Adaptive => Arc::new(adaptive::Adaptive::new(capacity)),
            crate::Policy::Hhdi(settings) => Arc::new(hhdi::HhdiPolicy::new(settings)),
            crate::Policy::Ltu(settings) => Arc::new(ltu::LtuPolicy::new(settings, capacity)),
            crate::Policy::Siberia(settings) => {
                sampler.insert(Arc::new(Sampler::new(settings, capacity, now))).clone()
            }
        };
        Self {
            policy,
            sampler,
            coverage: OnceLock::new(),
            slots: Slots::default(),
            cells: Table::default(),
            clock: AccessClock::starting_at(now),
            row_epoch: 1.into(),
            row_shift: 0.into(),
        }
    }

    /// Counts a read of a record that is not on the fast tier. If the policy wants it promoted, it
    /// gives the cell to [`enter`](Self::enter) with.
    pub(crate) fn miss(&self, key: &[u8], hash: KeyHash) -> Option<Cell> {
        let access = self.access(key, hash);
        self.policy.miss(access).map(|weight| Cell { weight, last: access.now })
    }

    /// Counts a write of a key that is not on the fast tier, or a promotion that a caller has asked
    /// for. It gives the cell to [`enter`](Self::enter) with.
    pub(crate) fn arrival(&self, key: &[u8], hash: KeyHash) -> Cell {
        let access = self.access(key, hash);
        Cell { weight: self.policy.arrival(access), last: access.now }
    }

    pub(crate) fn enter(&self, cell: Cell) -> Slot {
        let slot = self.allocate();
        self.cells.set_cell(slot, cell);
        self.policy.entered(slot);
        slot
    }

    /// Counts an access. Two at once may count as one, and one that races with
    /// [`leave`](Self::leave) may warm the slot's next record: heat is an estimate.
    #[inline]
    pub(crate) fn touch(&self, slot: Slot, key: &[u8], hash: KeyHash) {
        self.policy.hit(self.access(key, hash), slot, &self.cells);
    }

    /// Counts an access to a row of a fast run, and gives its new cell.
    #[inline]
    pub(crate) fn touch_cell(&self, cell: Cell, key: &[u8], hash: KeyHash) -> Cell {
        let access = self.access(key, hash);
        Cell { weight: self.policy.hit_cell(access, cell), last: access.now }
    }

    /// For a row of a fast run that leaves the tier with a value.
    pub(crate) fn leave_cell(&self, cell: Cell, hash: KeyHash) {
        self.policy.evicted(hash, cell, self.now());
    }

    /// The heat of a row of a fast run.
    #[inline]
    pub(crate) fn heat_of_cell(&self, cell: Cell, hash: KeyHash, now: Tick) -> f32 {
        self.policy.heat(self.policy.weight_of(hash).unwrap_or(cell.weight), now.since(cell.last))
    }

    #[inline]
    pub(crate) fn row_scale(&self) -> RowScale {
        let (epoch, shift) =
            (self.row_epoch.load(Ordering::Relaxed), self.row_shift.load(Ordering::Relaxed));
        RowScale { now: self.now(), epoch, shift }
    }

    /// Has the heat of so many `rows` fit in `memory`. Returns whether tables must be coarsened.
    pub(crate) fn fit_rows(&self, rows: u64, memory: u64) -> bool {
        let shift = RowScale::shift_for(rows, memory);
        self.row_shift.swap(shift, Ordering::Relaxed) < shift
    }

    /// What the heat of so many `rows` takes.
    pub(crate) fn row_memory(&self, rows: u64) -> u64 {
        rows >> self.row_shift.load(Ordering::Relaxed)
    }

    /// The cell of a row whose heat was not saved: untouched for a turn.
    pub(crate) fn unknown_row(&self) -> Cell {
        self.untouched(self.turn())
    }

    /// The cell of a row that has come with its range, and has not been read by its key.
    pub(crate) fn unread_row(&self) -> Cell {
        self.untouched(Tick::MAX_AGE)
    }

    /// Whether a row has been left alone for so long that its own heat would hardly have kept it.
    pub(crate) fn is_long_idle(&self, cell: Cell) -> bool {
        self.now().since(cell.last) >= self.turn()
    }

    /// Counts a scan as an access, so that records cool while only ranges are read.
    pub(crate) fn count_scan(&self) {
        self.policy.passed(self.access(&[], KeyHash(0)).now);
    }

    /// A tick for each record that fits.
    fn turn(&self) -> u64 {
        EPOCHS_A_TURN * self.row_epoch.load(Ordering::Relaxed)
    }

    /// `is_covered` may be called while the index is held.
    pub(crate) fn watch_coverage(
        &self,
        is_covered: impl Fn(&[u8]) -> bool + Send + Sync + 'static,
    ) {
        let _ = self.coverage.set(Box::new(is_covered));
    }

    pub(crate) fn limit_history(&self, bytes: u64) {
        self.policy.limit_history(bytes);
    }

    /// The slot stays until the tombstone leaves.
    pub(crate) fn delete(&self, slot: Slot) {
        self.policy.deleted(slot, &self.cells);
    }

    /// `hash` is given if the key still has a value, which may be read again.
    pub(crate) fn leave(&self, slot: Slot, hash: Option<KeyHash>) {
        if let Some(hash) = hash {
            self.policy.evicted(hash, self.cell(slot), self.now());
        }
        self.slots.release(slot);
    }

    /// For records that stay on the tier, in a fast run.
    pub(crate) fn release_all(&self, slots: Vec<Slot>) {
        self.slots.release_all(slots);
    }

    /// Gives a slot to a recovered record, to [`restore`](Self::restore) later.
    pub(crate) fn allocate(&self) -> Slot {
        self.slots.allocate()
    }

    pub(crate) fn restore(&self, slot: Slot, cell: Cell) {
        self.cells.set_cell(slot, cell);
    }

    /// The cell of a record that has not been accessed since it was written, `age` ticks ago.
    pub(crate) fn untouched(&self, age: u64) -> Cell {
        Cell { weight: self.policy.first_weight(), last: self.now().back(age) }
    }

    pub(crate) fn cell(&self, slot: Slot) -> Cell {
        self.cells.cell(slot)
    }

    /// The ticks since the record's last access, unless the policy does not record it.
    #[inline]
    pub(crate) fn idle(&self, slot: Slot) -> Option<u64> {
        self.idle_since(self.cell(slot))
    }

    #[inline]
    pub(crate) fn idle_since(&self, cell: Cell) -> Option<u64> {
        self.sampler.is_none().then(|| self.now().since(cell.last))
    }

    #[inline]
    pub(crate) fn heat(&self, slot: Slot, now: Tick) -> f32 {
        let cell = self.cell(slot);
        self.policy.heat(cell.weight, now.since(cell.last))
    }

    pub(crate) fn resize(&self, capacity: Capacity) {
        self.row_epoch.store(capacity.records.div_ceil(EPOCHS_A_TURN), Ordering::Relaxed);
        self.policy.resize(capacity);
    }

    pub(crate) fn sampler(&self) -> Option<&Sampler> {
        self.sampler.as_deref()
    }

    pub(crate) fn now(&self) -> Tick {
        self.clock.now()
    }

    /// For each record.
    pub(crate) fn bytes_each(&self) -> u64 {
        size_of::<AtomicU64>() as u64 + self.policy.extra_bytes_each()
    }

    pub(crate) fn memory(&self) -> u64 {
        self.slots.len() * self.bytes_each() + self.policy.history_bytes()
    }

    /// Each step of the shared clock also visits one cell, so that every timestamp is moved up
    /// before the clock can wrap past it.
    #[inline]
    fn access<'a>(&'a self, key: &'a [u8], hash: KeyHash) -> Access<'a> {
        let (now, step) = self.clock.tick();
        if let Some(slot) =
            step.map(|step| step as u32).filter(|&slot| u64::from(slot) < self.slots.len())
        {
            self.cells.cap_age(Slot(slot), now);
        }
        Access { key, hash, now, coverage: self.coverage.get() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    impl HeatTable {
        pub(super) fn for_test(policy: impl Into<crate::Policy>, start: u64) -> Self {
            Self::new(policy.into(), Capacity::empty(100), Tick::new(start))
        }

        pub(super) fn insert(&self) -> Slot {
            self.enter(self.arrival(&[], KeyHash(0)))
        }

        pub(super) fn read(&self, slot: Slot) {
            self.touch(slot, &[], KeyHash(0));
        }
    }

    #[test]
    fn the_order_of_heats_survives_the_clock_wrapping() {
        let policies: [crate::Policy; 4] = [
            crate::Policy::Adaptive,
            crate::Hhdi::new().into(),
            crate::Ltu::new().into(),
            crate::Siberia::new().into(),
        ];
        for policy in policies {
            let heat = HeatTable::for_test(policy, Tick::PERIOD - 50);
            let slots: Vec<_> = (0..100).map(|_| heat.allocate()).collect();
            for (age, &slot) in (0..100).rev().zip(&slots) {
                heat.restore(
                    slot,
                    Cell { weight: heat.untouched(0).weight, last: Tick::new(50).back(age) },
                );
            }
            let heats: Vec<_> = slots.iter().map(|&slot| heat.heat(slot, Tick::new(50))).collect();
            assert!(heats.is_sorted() && heats[0] < heats[99], "{policy:?}");
        }
    }

    #[test]
    fn an_ancient_timestamp_is_moved_up_before_it_can_look_new() {
        let heat = HeatTable::for_test(crate::Hhdi::new(), 0);
        let (busy, ancient) = (heat.insert(), heat.allocate());
        heat.restore(ancient, Cell { weight: 1.0, last: Tick::new(Tick::PERIOD / 2 + 1000) });
        (0..100).for_each(|_| heat.read(busy));
        assert!(heat.now().since(heat.cell(ancient).last) <= Tick::MAX_AGE + 100);
    }
}
