//! The default policy: a score that fades, and in which a burst of accesses counts for little.

use std::sync::atomic::{AtomicU64, Ordering};

use super::policy::{Access, Capacity, Cells, Policy};
use crate::base::Slot;

/// A score halves in this many ticks for each record that fits.
const HALF_LIFE: f32 = 32.0;
const AGE_POWER: f32 = 0.3;

pub(super) struct Adaptive {
    records: AtomicU64,
}

impl Adaptive {
    pub(super) fn new(capacity: Capacity) -> Self {
        Self { records: capacity.records.into() }
    }

    fn in_capacities(&self, ticks: u64) -> f32 {
        ticks as f32 / self.records.load(Ordering::Relaxed) as f32
    }

    fn faded(&self, score: f32, ticks: u64) -> f32 {
        score * (-self.in_capacities(ticks) / HALF_LIFE).exp2()
    }
}

impl Policy for Adaptive {
    fn first_weight(&self) -> f32 {
        1.0
    }

    fn hit(&self, access: Access<'_>, slot: Slot, cells: &Cells) {
        cells.access(slot, access.now, |score, gap| {
            self.faded(score, gap) + (2.0 * self.in_capacities(gap)).min(1.0)
        });
    }

    fn heat(&self, score: f32, age: u64) -> f32 {
        self.faded(score, age) / ((age + 1) as f32).powf(AGE_POWER)
    }

    fn resize(&self, capacity: Capacity) {
        self.records.store(capacity.records, Ordering::Relaxed);
    }
}
