//! Noticing that a store is at rest, and so has no use for its free space.

use std::time::{Duration, Instant};

use crate::Result;
use crate::background::Discarder;
use crate::tiers::Tiers;

/// A store that writes less than so many bytes in so long is at rest.
const REST: (u64, Duration) = (1 << 20, Duration::from_secs(2));

/// It keeps time only while there is a surplus.
#[derive(Default)]
pub(super) struct IdleWatch {
    /// When to look again, and what the store had written at the last look.
    next_look: Option<(Instant, u64)>,
}

impl IdleWatch {
    /// Returns whether it did some work.
    pub(super) fn step(&mut self, tiers: &Tiers) -> Result<bool> {
        let now = Instant::now();
        if self.deadline().is_some_and(|at| now < at) {
            return Ok(false);
        }
        let (last_look, written) = (self.next_look.take(), Discarder::written(tiers));
        let is_at_rest = last_look.is_some_and(|(_, before)| written - before < REST.0);
        if is_at_rest && Discarder::step_at_rest(tiers)? {
            self.next_look = last_look;
            return Ok(true);
        }
        self.next_look = Discarder::has_surplus(tiers).then(|| (now + REST.1, written));
        Ok(false)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.next_look.map(|(at, _)| at)
    }
}
