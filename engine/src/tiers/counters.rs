//! Counts of what the store does, for `stats`.

use crate::counter::{Counter, Striped};
use crate::runs::Lookup;

#[derive(Default)]
pub(crate) struct Counters {
    pub(crate) reads: Striped<ReadCounters>,
    pub(crate) dead_keys_passed: Counter,
    pub(crate) commits: Counter,
    pub(crate) stored_bytes: Counter,
    pub(crate) stalls: Counter,
    pub(crate) demotions: Counter,
    pub(crate) cleanings: Counter,
    pub(crate) demoted: Counter,
    pub(crate) evicted: Counter,
    pub(crate) promoted: Counter,
    pub(crate) covered: Counter,
    pub(crate) uncovered: Counter,
    pub(crate) survivor_bytes: Counter,
    pub(crate) spills: Counter,
    pub(crate) spilled: Counter,
    pub(crate) fast_merges: Counter,
    pub(crate) merges: Counter,
    pub(crate) recompressions: Counter,
}

#[derive(Default)]
pub(crate) struct ReadCounters {
    pub(crate) cache: Counter,
    pub(crate) fast: Counter,
    pub(crate) fast_runs: Counter,
    pub(crate) block_cache: Counter,
    pub(crate) slow: Counter,
    pub(crate) filtered: Counter,
    pub(crate) saved_by_filters: Counter,
    pub(crate) false_positives: Counter,
}

impl ReadCounters {
    pub(crate) fn count(&self, lookup: &Lookup) {
        if lookup.was_read() { &self.slow } else { &self.filtered }.add(1);
        self.saved_by_filters.add(lookup.filtered);
        self.false_positives.add(lookup.false_positives);
    }
}
