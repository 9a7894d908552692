//! Counting what the store does, for `stats`.

use super::{Store, UNLIMITED};
use crate::base::{Counter, Striped};
use crate::slow::{Codec, Lookup};
use crate::{FastStats, MemoryStats, MigrationStats, ReadStats, SlowStats, Stats, WriteStats};

#[derive(Default)]
pub(crate) struct Counters {
    pub(super) reads: Striped<ReadCounters>,
    pub(super) commits: Counter,
    pub(crate) stored_bytes: Counter,
    pub(crate) stalls: Counter,
    pub(crate) demotions: Counter,
    pub(crate) cleanings: Counter,
    pub(crate) demoted: Counter,
    pub(crate) evicted: Counter,
    pub(crate) promoted: Counter,
    pub(crate) survivor_bytes: Counter,
    pub(crate) merges: Counter,
    pub(crate) recompressions: Counter,
}

#[derive(Default)]
pub(super) struct ReadCounters {
    pub(super) cache: Counter,
    pub(super) fast: Counter,
    slow: Counter,
    filtered: Counter,
    saved_by_filters: Counter,
    false_positives: Counter,
}

impl ReadCounters {
    pub(super) fn count(&self, lookup: &Lookup) {
        if lookup.was_read() { &self.slow } else { &self.filtered }.add(1);
        self.saved_by_filters.add(lookup.filtered);
        self.false_positives.add(lookup.false_positives);
    }
}

impl Store {
    pub(crate) fn stats(&self) -> Stats {
        let Counters { reads, .. } = &self.counters;
        let counters = &self.counters;
        Stats {
            reads: ReadStats {
                cache: reads.sum(|reads| &reads.cache),
                fast: reads.sum(|reads| &reads.fast),
                slow: reads.sum(|reads| &reads.slow),
                filtered: reads.sum(|reads| &reads.filtered),
                saved_by_filters: reads.sum(|reads| &reads.saved_by_filters),
                false_positives: reads.sum(|reads| &reads.false_positives),
            },
            writes: WriteStats {
                commits: counters.commits.get(),
                stored_bytes: counters.stored_bytes.get(),
                stalls: counters.stalls.get(),
            },
            fast: self.fast_stats(),
            slow: self.slow_stats(),
            migration: MigrationStats {
                passes: counters.demotions.get(),
                cleanings: counters.cleanings.get(),
                demoted: counters.demoted.get(),
                evicted: counters.evicted.get(),
                promoted: counters.promoted.get(),
                survivor_bytes: counters.survivor_bytes.get(),
                merges: counters.merges.get(),
                recompressions: counters.recompressions.get(),
            },
            memory: self.memory_stats(),
        }
    }

    pub(crate) fn memory_stats(&self) -> MemoryStats {
        let index = self.fast.index.read().memory();
        MemoryStats {
            budget: self.budget.total,
            index,
            heat: self.heat.memory(),
            filters: self.slow.outline_memory() + self.slow.runs().memory(),
            cache: self.cache.memory(),
            buffers: self.budget.buffers,
        }
    }

    fn fast_stats(&self) -> FastStats {
        let levels = self.levels();
        let (capacity, grown) = {
            let space = self.fast.space.lock();
            (space.capacity(), space.grown())
        };
        FastStats {
            capacity,
            size_bytes: self.fast.geometry.tier_size(grown),
            live_bytes: levels.live.bytes - levels.note_bytes,
            bookkeeping_bytes: levels.note_bytes,
            high_watermark: levels.high.bytes,
            low_watermark: levels.low.bytes,
            records: levels.records,
            io: self.fast.disk.stats(),
            error: self.fast.disk.poison().cloned(),
        }
    }

    fn slow_stats(&self) -> SlowStats {
        let runs = self.slow.runs();
        let bytes_as =
            |codec| runs.sum(|extent| if extent.codec == codec { extent.size() } else { 0 });
        SlowStats {
            capacity: Some(self.slow.shape.capacity).filter(|&bytes| bytes != UNLIMITED),
            used_bytes: runs.sum(|extent| extent.size()),
            snappy_bytes: bytes_as(Codec::Snappy),
            gzip_bytes: bytes_as(Codec::Gzip),
            records: runs.sum(|extent| extent.rows),
            runs: runs.runs.len() as u64,
            io: self.slow.medium.stats(),
            error: self.migration.health.error(),
        }
    }
}
