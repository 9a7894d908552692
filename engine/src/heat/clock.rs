//! The logical clock: one tick an access, whatever the machine's speed.

use super::Tick;
use crate::counter::{Counter, Striped};

/// The ticks that a thread counts by itself before it moves the shared clock by one step.
const STEP: u64 = 32;

/// Exact for one thread. With more, each thread's reading is off by less than a step for each.
pub(super) struct AccessClock {
    start: Tick,
    steps: crossbeam::utils::CachePadded<Counter>,
    ticks: Striped<Counter>,
}

impl AccessClock {
    pub(super) fn starting_at(start: Tick) -> Self {
        Self { start, steps: Default::default(), ticks: Striped::default() }
    }

    /// The new time, and the number of the step if this tick completed one.
    #[inline]
    pub(super) fn tick(&self) -> (Tick, Option<u64>) {
        let own = self.ticks.local().add(1) % STEP;
        let step = (own == 0).then(|| self.steps.add(1));
        (self.reading(own), step)
    }

    pub(super) fn now(&self) -> Tick {
        self.reading(self.ticks.local().get() % STEP)
    }

    #[inline]
    fn reading(&self, own: u64) -> Tick {
        Tick::new(self.steps.get().wrapping_mul(STEP).wrapping_add(self.start.get() + own))
    }
}
