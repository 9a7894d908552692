//! Counts of work that `Stats` does not show.

use crate::Db;

/// The keys without a value that scans have passed over one by one.
pub fn dead_keys_passed(db: &Db) -> u64 {
    db.tiers().counters.dead_keys_passed.get()
}

/// The range deletes that are still in force.
pub fn range_deletes(db: &Db) -> usize {
    db.tiers().log.index.read().directives().range_deletes().iter().count()
}
