//! What a demotion needs to know of a key beyond the versions that it has in hand.

use crate::cache::Home;
use crate::heat::Cell;
use crate::ids::Seq;
use crate::keys::{KeyHash, Retention, Version};
use crate::log::LogVersion;
use crate::tiers::{Eviction, Tiers};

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

/// Whether some reader would get another answer from the fast tier alone, once the versions of
/// `eviction` and all beneath them have left it.
pub(super) fn is_needed_from_log(
    tiers: &Tiers,
    eviction: &Eviction,
    retention: &Retention,
) -> bool {
    let Eviction { key, up_to, .. } = eviction;
    let entry = tiers.log.index.read().get(key);
    entry.and_then(|entry| entry.visible_at(retention.settled)).is_none_or(
        |LogVersion { version, .. }| {
            version.seq < *up_to
                || (version.seq == *up_to && !retention.is_absent_for_all(key, version))
        },
    )
}

/// With the accesses that the record cache has served.
pub(super) fn warmest_cell(tiers: &Tiers, key: &[u8], hash: KeyHash, in_run: Cell) -> Cell {
    match tiers.caches.records.home_of(key, hash) {
        Some(Home::FastRun(cached)) => cached.combined(in_run),
        _ => in_run,
    }
}
