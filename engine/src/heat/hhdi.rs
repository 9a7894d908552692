//! HHDI, from Fang Peng, "HeatTable-based algorithm for identifying hot and cold data in database"
//! (2024): a record's heat is its count of accesses over a power of its age.

use super::Cell;
use super::policy::{Access, Cells, HeatPolicy};
use crate::ids::Slot;

pub(super) struct HhdiPolicy {
    alpha: f32,
}

impl HhdiPolicy {
    pub(super) fn new(settings: crate::Hhdi) -> Self {
        Self { alpha: settings.alpha as f32 }
    }
}

impl HeatPolicy for HhdiPolicy {
    fn first_weight(&self) -> f32 {
        1.0
    }

    fn hit(&self, access: Access<'_>, slot: Slot, cells: &Cells) {
        cells.access(slot, access.now, |count, _| count + 1.0);
    }

    fn hit_cell(&self, _: Access<'_>, cell: Cell) -> f32 {
        cell.weight + 1.0
    }

    fn heat(&self, count: f32, age: u64) -> f32 {
        count / ((age + 1) as f32).powf(self.alpha)
    }

    /// Heat is not in proportion to the rate of access. This is right for a record that is read once a turn.
    fn heat_of_every_tick(&self, turn: u64) -> f32 {
        self.heat(1.0, turn) * turn as f32
    }
}

#[cfg(test)]
mod tests {
    use crate::heat::HeatTable;

    #[test]
    fn heat_is_the_count_over_a_power_of_the_age() {
        let heat = HeatTable::for_test(crate::Hhdi::new(), 0);
        let (a, b) = (heat.insert(), heat.insert());
        [a, a, b, b, b].into_iter().for_each(|slot| heat.read(slot));
        assert_eq!(heat.heat(b, heat.now()), 4.0);
        assert!((heat.heat(a, heat.now()) - 3.0 / 4f32.powf(1.2)).abs() < 1e-6);
    }
}
