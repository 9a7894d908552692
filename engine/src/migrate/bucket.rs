//! The background work that only a slow tier in a bucket needs.

use std::sync::atomic::Ordering;

use crate::Result;
use crate::base::Name;
use crate::store::{Store, Worker};

impl Store {
    /// Takes a step toward a bucket with nothing in it but the runs.
    pub(super) fn remove_orphans(&self) -> Result<bool> {
        let health = &self.migration.health;
        if self.slow.medium.bucket().is_none() || health.is_resting() {
            return Ok(false);
        }
        let removed = (self.slow.search_for_orphans())
            .and_then(|searched| Ok(self.slow.delete_orphans()? || searched));
        let had_failed = self.migration.removal_failed.swap(removed.is_err(), Ordering::Relaxed);
        if had_failed && removed.is_ok() {
            health.clear();
        }
        removed.map_err(|error| health.failed(error))
    }

    /// For a close. What it cannot delete, the next opening finds.
    pub(super) fn abandon_merges(&self) {
        self.migration.merger.lock().abandon();
        if self.migration.health.failure().is_none() {
            let _ = self.slow.delete_orphans();
        }
    }

    /// A bucket can take half a minute to fail, and migration holds locks that writers need. So
    /// after a failure only the merger's thread asks it anything, until it answers.
    pub(crate) fn waits_for_a_probe(&self) -> bool {
        self.wakers.has_threads && self.slow.medium.bucket().is_some()
    }

    /// For a worker whose pause after a failure is over. It must hold no lock.
    pub(crate) fn end_rest(&self, worker: Worker) {
        let health = &self.migration.health;
        match self.slow.medium.bucket() {
            None => health.try_again(),
            Some(_) if worker != Worker::Merger || !health.is_resting() => {}
            Some(objects) => match objects.list_page(Name::LABELS, None) {
                Ok(_) => {
                    health.try_again();
                    self.wakers.wake_all();
                }
                Err(error) => drop(health.failed(error)),
            },
        }
    }
}
