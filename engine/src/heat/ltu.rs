//! LTU, from Xu Jiaxin, "The Research and Implementation of Storage Mechanism for Hot and Cold
//! Data" (2021). A record cools by Newton's law. An access warms it by 1, and warms its
//! predecessor: the record that was accessed just before it last time.
//!
//! A predecessor is known by its slot. If it has left, the slot's next record is warmed instead.

use std::f64::consts::LN_2;
use std::sync::atomic::{AtomicU32, Ordering};

use crossbeam::atomic::AtomicCell;

use super::Cell;
use super::policy::{Access, Capacity, Cells, HeatPolicy};
use super::table::Table;
use crate::counter::Striped;
use crate::ids::Slot;

/// By default a temperature halves in this many ticks for each record that fits.
const HALF_LIFE: f64 = 4.0;

/// Past this exponent a temperature falls only in proportion, or old records would all tie at zero.
const MAX_COOLING: f32 = 50.0;

pub(super) struct LtuPolicy {
    fixed_alpha: Option<f64>,
    alpha: AtomicCell<f32>,
    /// What is left of a difference in temperature after one exchange: e^-β.
    retained: f32,
    /// Both hold a slot plus 1, or 0 for none. Each thread has its own order of accesses.
    predecessors: Table<AtomicU32>,
    latest: Striped<AtomicU32>,
}

impl LtuPolicy {
    pub(super) fn new(settings: crate::Ltu, capacity: Capacity) -> Self {
        let ltu = Self {
            fixed_alpha: settings.alpha,
            alpha: AtomicCell::new(0.0),
            retained: (-settings.beta).exp() as f32,
            predecessors: Table::default(),
            latest: Striped::default(),
        };
        ltu.resize(capacity);
        ltu
    }

    /// Moves the temperature of `slot`'s predecessor toward `target`, and leaves its timestamp.
    fn exchange(&self, slot: Slot, target: f32, cells: &Cells) {
        let stored = self.predecessors.word(slot).load(Ordering::Relaxed);
        if let Some(predecessor) = stored.checked_sub(1).map(Slot).filter(|&other| other != slot) {
            let cell = cells.cell(predecessor);
            cells.set_cell(
                predecessor,
                Cell { weight: target + (cell.weight - target) * self.retained, ..cell },
            );
        }
    }
}

impl HeatPolicy for LtuPolicy {
    fn first_weight(&self) -> f32 {
        1.0
    }

    fn entered(&self, slot: Slot) {
        let before = self.latest.local().swap(slot.0.wrapping_add(1), Ordering::Relaxed);
        self.predecessors.word(slot).store(before, Ordering::Relaxed);
    }

    fn hit(&self, access: Access<'_>, slot: Slot, cells: &Cells) {
        let temperature =
            cells.access(slot, access.now, |stored, gap| self.heat(stored, gap) + 1.0);
        self.exchange(slot, temperature, cells);
        self.entered(slot);
    }

    /// It has no predecessor, and is nobody's.
    fn hit_cell(&self, access: Access<'_>, cell: Cell) -> f32 {
        self.heat(cell.weight, access.now.since(cell.last)) + 1.0
    }

    fn deleted(&self, slot: Slot, cells: &Cells) {
        self.exchange(slot, 0.0, cells);
    }

    fn heat(&self, temperature: f32, age: u64) -> f32 {
        let cooling = self.alpha.load() * age as f32;
        temperature * (-cooling.min(MAX_COOLING)).exp() / (cooling / MAX_COOLING).max(1.0)
    }

    fn heat_of_every_tick(&self, _: u64) -> f32 {
        1.0 / self.alpha.load().max(1e-12)
    }

    fn resize(&self, capacity: Capacity) {
        self.alpha
            .store(self.fixed_alpha.unwrap_or(LN_2 / (HALF_LIFE * capacity.records as f64)) as f32);
    }

    fn extra_bytes_each(&self) -> u64 {
        size_of::<AtomicU32>() as u64
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use crate::heat::{HeatTable, Tick};
    use crate::ids::Slot;

    fn after(accesses: &str) -> (HeatTable, BTreeMap<char, Slot>) {
        let (heat, mut slots) =
            (HeatTable::for_test(crate::Ltu::new().alpha(0.05).beta(0.05), 0), BTreeMap::new());
        for name in accesses.chars() {
            slots.entry(name).and_modify(|slot| heat.read(*slot)).or_insert_with(|| heat.insert());
        }
        (heat, slots)
    }

    /// A cell keeps five digits.
    #[track_caller]
    fn assert_near(found: f32, expected: f32) {
        assert!((found - expected).abs() < 1e-4, "{found} is not {expected}");
    }

    #[test]
    fn records_cool_by_newtons_law() {
        let (heat, slots) = after("AAAABCD");
        for (slot, expected) in
            slots.into_values().zip([3.043_038, 0.860_708, 0.904_837, 0.951_229])
        {
            assert_near(heat.heat(slot, Tick::new(8)), expected);
        }
    }

    #[test]
    fn an_access_warms_the_predecessor_and_nothing_further() {
        let (heat, slots) = after("ABCDED");
        let [b, c, d] = ['B', 'C', 'D'].map(|name| heat.cell(slots[&name]));
        assert_near(d.weight, 1.904_837);
        assert_near(c.weight, 1.044_129);
        assert_eq!((c.last, b.weight), (Tick::new(3), 1.0));
    }

    #[test]
    fn records_that_are_long_cold_still_rank_by_age() {
        let (heat, slots) = after("A");
        let heats = [100_000, 10_000].map(|now| heat.heat(slots[&'A'], Tick::new(now)));
        assert!(0.0 < heats[0] && heats[0] < heats[1]);
    }

    #[test]
    fn a_delete_cools_the_predecessor() {
        let (heat, slots) = after("AB");
        heat.delete(slots[&'B']);
        assert_near(heat.cell(slots[&'A']).weight, 0.951_229);
    }
}
