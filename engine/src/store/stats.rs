//! Gathering the figures for `stats`.

use crate::layout::UNLIMITED;
use crate::runs::Codec;
use crate::tiers::{Tiers, memory_stats};
use crate::{FastStats, MigrationStats, ReadStats, SlowStats, Stats, WriteStats};

pub(crate) fn stats(tiers: &Tiers) -> Stats {
    let reads = &tiers.counters.reads;
    let counters = &tiers.counters;
    Stats {
        reads: ReadStats {
            cache: reads.sum(|reads| &reads.cache),
            fast: reads.sum(|reads| &reads.fast),
            slow: reads.sum(|reads| &reads.slow),
            filtered: reads.sum(|reads| &reads.filtered),
            saved_by_filters: reads.sum(|reads| &reads.saved_by_filters),
            false_positives: reads.sum(|reads| &reads.false_positives),
            fast_runs: reads.sum(|reads| &reads.fast_runs),
            block_cache: reads.sum(|reads| &reads.block_cache),
        },
        writes: WriteStats {
            commits: counters.commits.get(),
            stored_bytes: counters.stored_bytes.get(),
            stalls: counters.stalls.get(),
        },
        fast: fast_stats(tiers),
        slow: slow_stats(tiers),
        migration: MigrationStats {
            passes: counters.demotions.get(),
            cleanings: counters.cleanings.get(),
            demoted: counters.demoted.get(),
            evicted: counters.evicted.get(),
            promoted: counters.promoted.get(),
            ranges_covered: counters.covered.get(),
            ranges_uncovered: counters.uncovered.get(),
            survivor_bytes: counters.survivor_bytes.get(),
            merges: counters.merges.get(),
            recompressions: counters.recompressions.get(),
            spills: counters.spills.get(),
            spilled: counters.spilled.get(),
            fast_merges: counters.fast_merges.get(),
        },
        memory: memory_stats(tiers),
    }
}

fn fast_stats(tiers: &Tiers) -> FastStats {
    let (occupancy, coverage) = (tiers.occupancy(), tiers.fast.coverage());
    let (capacity, grown) = {
        let space = tiers.log.space.lock();
        (space.capacity(), space.grown())
    };
    FastStats {
        capacity,
        size_bytes: tiers.log.geometry.tier_size(grown),
        live_bytes: occupancy.live.bytes - occupancy.note_bytes,
        bookkeeping_bytes: occupancy.note_bytes,
        high_watermark: occupancy.high.bytes,
        low_watermark: occupancy.low.bytes,
        records: occupancy.records + occupancy.runs.rows,
        runs: occupancy.runs.runs as u64,
        run_records: occupancy.runs.rows,
        run_bytes: occupancy.runs.bytes,
        covered_ranges: coverage.ranges().len() as u64,
        covered_bytes: coverage.ranges().iter().map(|range| range.bytes()).sum(),
        io: tiers.log.disk.stats(),
        error: tiers.log.disk.poison().cloned(),
    }
}

fn slow_stats(tiers: &Tiers) -> SlowStats {
    let runs = tiers.slow.runs();
    let bytes_as = |codec| runs.sum(|extent| if extent.codec == codec { extent.size() } else { 0 });
    SlowStats {
        capacity: Some(tiers.slow.shape().capacity).filter(|&bytes| bytes != UNLIMITED),
        used_bytes: runs.size(),
        snappy_bytes: bytes_as(Codec::Snappy),
        gzip_bytes: bytes_as(Codec::Gzip),
        zstd_bytes: bytes_as(Codec::Zstd),
        records: runs.sum(|extent| extent.rows),
        runs: runs.runs.len() as u64,
        io: tiers.slow.storage().stats(),
        error: tiers
            .health
            .error()
            .or_else(|| tiers.fast.unreadable.lock().error().map(ToString::to_string)),
    }
}
