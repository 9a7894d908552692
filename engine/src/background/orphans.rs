//! Deleting the objects in a bucket that no run needs.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::Result;
use crate::tiers::Tiers;

#[derive(Default)]
pub(super) struct OrphanCollector {
    last_step_failed: AtomicBool,
}

impl OrphanCollector {
    /// Takes a step toward a bucket with nothing in it but the runs.
    pub(super) fn step(&self, tiers: &Tiers) -> Result<bool> {
        let (health, space) = (&tiers.health, &tiers.slow.space);
        if tiers.slow.storage().bucket().is_none() || health.is_resting() {
            return Ok(false);
        }
        let removed =
            space.search_for_orphans().and_then(|searched| Ok(space.delete_orphans()? || searched));
        if self.last_step_failed.swap(removed.is_err(), Ordering::Relaxed) && removed.is_ok() {
            health.clear();
        }
        removed.map_err(|error| health.failed(error))
    }
}
