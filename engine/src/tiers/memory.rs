//! Sharing out the memory that the index and the heat leave.

use std::sync::atomic::Ordering;

use super::Tiers;
use crate::MemoryStats;
use crate::runs::Section;

/// A page takes this much more in memory than it does stored, in eighths.
const PAGE_EIGHTHS: u64 = 10;

pub(crate) fn memory_stats(tiers: &Tiers) -> MemoryStats {
    let index = tiers.log.index.read().memory();
    let ranges = &tiers.ranges;
    let of_ranges =
        ranges.heat.memory() + ranges.locality.lock().memory() + tiers.fast.coverage().memory();
    MemoryStats {
        budget: tiers.budget.total,
        index,
        heat: tiers.heat.memory() + tiers.heat.row_memory(tiers.fast.totals().rows) + of_ranges,
        filters: tiers.pages.memory() + tiers.fast.runs().memory() + tiers.slow.runs().memory(),
        cache: tiers.caches.records.memory(),
        block_cache: tiers.caches.blocks.memory() + tiers.caches.lent(),
        buffers: tiers.budget.buffers_in_use(!tiers.slow.runs().runs.is_empty())
            + ranges.waiting_bytes.load(Ordering::Relaxed),
    }
}

/// Filters are paged in by readers, who do not share out memory. So they are given what they will
/// want before they take it.
pub(super) fn share_out(tiers: &Tiers) {
    let (budget, fast, slow) = (&tiers.budget, tiers.fast.totals(), tiers.slow.runs());
    if tiers.heat.fit_rows(fast.rows, budget.row_heat) {
        let scale = tiers.heat.row_scale();
        for extent in tiers.fast.runs().extents() {
            extent.row_heat.lock().iter_mut().for_each(|heat| heat.coarsen(scale));
        }
    }
    let MemoryStats { index, heat, filters, buffers, .. } = memory_stats(tiers);
    let paged = tiers.pages.memory();
    let in_use = index + heat + filters.saturating_sub(paged);

    let filtered =
        slow.runs.iter().filter(|run| tiers.slow.store.range_filter_demand.includes(run.id));
    let stored = slow.sum(|extent| extent.len_of(Section::Index))
        + filtered.map(|run| run.sum(|extent| extent.len_of(Section::RangeFilter))).sum::<u64>();
    let wanted = (stored + fast.index_bytes) / 8 * PAGE_EIGHTHS;
    let capacity = budget.filters(buffers + in_use).min(wanted + budget.least_filters);
    tiers.pages.resize(capacity);
    // A store that is only read has no steps at which to look again.
    let expected = if tiers.log.disk.is_read_only() { capacity } else { wanted.max(paged) };
    let spare = budget.buffers - budget.buffers_in_use(!slow.runs.is_empty());
    let shared = budget.caches(buffers + in_use + expected.min(capacity));
    let for_caches = shared.saturating_sub(spare).max(budget.least_block_cache);
    tiers.caches.resize(for_caches, shared - for_caches);
    if tiers.caches.are_overdrawn() {
        tiers.log.drop_images();
    }
}
