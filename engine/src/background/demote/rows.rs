//! What a demotion needs to know of a fast run's row beyond the run itself.

use crate::cache::Home;
use crate::heat::Cell;
use crate::ids::Seq;
use crate::keys::{KeyHash, Version};
use crate::tiers::Tiers;

/// Whether every reader finds this version, or a later one, in the log. The commit that drops the
/// row makes that one durable. A copy does not count: it may have been promoted from this very row,
/// during a demotion that never committed.
pub(super) fn is_shadowed_by_log(
    tiers: &Tiers,
    key: &[u8],
    version: Version,
    settled: Seq,
) -> bool {
    let entry = tiers.log.index.read().get(key).filter(|entry| !entry.has_cold_copy);
    let newest = entry.and_then(|entry| entry.visible_at(settled));
    newest.is_some_and(|newest| newest.version.seq >= version.seq)
}

/// With the accesses that the record cache has served.
pub(super) fn warmest_cell(tiers: &Tiers, key: &[u8], hash: KeyHash, in_run: Cell) -> Cell {
    match tiers.caches.records.home_of(key, hash) {
        Some(Home::FastRun(cached)) => cached.combined(in_run),
        _ => in_run,
    }
}
