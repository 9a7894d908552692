//! How hot each fast-tier record is. No I/O happens here.

mod cell;
mod clock;
mod hhdi;
mod table;

pub(crate) use cell::{Cell, Tick};
pub(crate) use hhdi::Hhdi;

use crate::base::Slot;
use clock::Clock;
use table::Table;

/// A way to tell hot from cold. Any thread may call any method, with no lock held.
pub(crate) trait Policy: Send + Sync {
    /// The weight of a record that has just been written or promoted.
    fn first_weight(&self) -> f32;

    /// The weight after one more access, `gap` ticks after the last.
    fn next_weight(&self, weight: f32, gap: u64) -> f32;

    /// The heat of a record last accessed `age` ticks ago. The lowest are demoted first.
    fn heat(&self, weight: f32, age: u64) -> f32;
}

/// The side table, its clock and the policy that reads it.
pub(crate) struct Heat {
    policy: Box<dyn Policy>,
    table: Table,
    clock: Clock,
}

impl Heat {
    pub(crate) fn new(policy: Box<dyn Policy>, now: Tick) -> Self {
        Self { policy, table: Table::default(), clock: Clock::starting_at(now) }
    }

    /// Gives a slot to a record that is entering the fast tier. That counts as an access.
    pub(crate) fn enter(&self) -> Slot {
        let slot = self.allocate();
        self.table.set(slot, Cell { weight: self.policy.first_weight(), last: self.tick() });
        slot
    }

    /// Gives a slot to a recovered record, to [`restore`](Self::restore) later.
    pub(crate) fn allocate(&self) -> Slot {
        self.table.allocate()
    }

    pub(crate) fn restore(&self, slot: Slot, cell: Cell) {
        self.table.set(slot, cell);
    }

    /// The cell of a record that has not been accessed since it was written, `age` ticks ago.
    pub(crate) fn untouched(&self, age: u64) -> Cell {
        Cell { weight: self.policy.first_weight(), last: self.now().back(age) }
    }

    /// Counts an access. Two at once may count as one, and one that races with
    /// [`leave`](Self::leave) may warm the slot's next record: heat is an estimate.
    #[inline]
    pub(crate) fn touch(&self, slot: Slot) {
        let now = self.tick();
        let cell = self.table.get(slot);
        let weight = self.policy.next_weight(cell.weight, now.since(cell.last));
        self.table.set(slot, Cell { weight, last: now });
    }

    pub(crate) fn leave(&self, slot: Slot) {
        self.table.release(slot);
    }

    pub(crate) fn cell(&self, slot: Slot) -> Cell {
        self.table.get(slot)
    }

    pub(crate) fn heat(&self, slot: Slot, now: Tick) -> f32 {
        let cell = self.table.get(slot);
        self.policy.heat(cell.weight, now.since(cell.last))
    }

    pub(crate) fn now(&self) -> Tick {
        self.clock.now()
    }

    pub(crate) fn memory(&self) -> u64 {
        self.table.memory()
    }

    /// Each step of the shared clock also visits one cell, so that every timestamp is moved up
    /// before the clock can wrap past it.
    #[inline]
    fn tick(&self) -> Tick {
        let (now, step) = self.clock.tick();
        if let Some(step) = step {
            self.table.cap_age(Slot(step as u32), now);
        }
        now
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn heat_at(start: u64) -> Heat {
        Heat::new(Box::new(Hhdi::default()), Tick::new(start))
    }

    #[test]
    fn heat_is_the_count_over_a_power_of_the_age() {
        let heat = heat_at(0);
        let (a, b) = (heat.enter(), heat.enter());
        for slot in [a, a, b, b, b] {
            heat.touch(slot);
        }
        assert_eq!(heat.heat(b, heat.now()), 4.0);
        assert!((heat.heat(a, heat.now()) - 3.0 / 4f32.powf(1.2)).abs() < 1e-6);
    }

    #[test]
    fn the_order_of_heats_survives_the_clock_wrapping() {
        let heat = heat_at(Tick::PERIOD - 50);
        let slots: Vec<_> = (0..100).map(|_| heat.enter()).collect();
        let heats: Vec<_> = slots.iter().map(|&slot| heat.heat(slot, heat.now())).collect();
        assert!(heats.is_sorted_by(|a, b| a < b));
    }

    #[test]
    fn an_ancient_timestamp_is_moved_up_before_it_can_look_new() {
        let heat = heat_at(0);
        let busy = heat.enter();
        let ancient = heat.allocate();
        heat.restore(ancient, Cell { weight: 1.0, last: Tick::new(Tick::PERIOD / 2 + 1000) });
        (0..100).for_each(|_| heat.touch(busy));
        assert!(heat.now().since(heat.cell(ancient).last) <= Tick::MAX_AGE + 100);
    }
}
