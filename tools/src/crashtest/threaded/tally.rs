//! What a race went through.

use std::sync::atomic::{AtomicU64, Ordering};

use thermocline::MigrationStats;

use crate::report::Section;
use crate::units::HumanCount;

#[derive(Clone, Copy)]
pub(super) enum Count {
    Reads,
    Commits,
    Refusals,
    Transfers,
    RangeDeletes,
    Ingests,
    Drops,
    Crashes,
    Backups,
    Spills,
    FastMerges,
    Demotions,
    Promotions,
    CoveredRanges,
    Cleanings,
    Merges,
}

/// In the order of [`Count`].
const LABELS: [&str; 16] = [
    "reads",
    "commits",
    "refused as full",
    "transfers",
    "range deletes",
    "ingests",
    "keyspace drops",
    "crashes",
    "backups",
    "spills",
    "fast merges",
    "demotions",
    "promotions",
    "covered ranges",
    "cleanings",
    "slow merges",
];

#[derive(Default)]
pub(crate) struct Tally([AtomicU64; LABELS.len()]);

impl Tally {
    pub(super) fn count(&self, what: Count) {
        self.0[what as usize].fetch_add(1, Ordering::Relaxed);
    }

    pub(super) fn get(&self, what: Count) -> u64 {
        self.0[what as usize].load(Ordering::Relaxed)
    }

    pub(super) fn count_background(&self, done: &MigrationStats) {
        for (what, count) in [
            (Count::Spills, done.spills),
            (Count::FastMerges, done.fast_merges),
            (Count::Demotions, done.passes),
            (Count::Promotions, done.promoted),
            (Count::CoveredRanges, done.ranges_covered),
            (Count::Cleanings, done.cleanings),
            (Count::Merges, done.merges),
        ] {
            self.0[what as usize].fetch_add(count, Ordering::Relaxed);
        }
    }

    pub(crate) fn add(&mut self, other: &Self) {
        for (sum, count) in self.0.iter_mut().zip(&other.0) {
            *sum.get_mut() += count.load(Ordering::Relaxed);
        }
    }

    pub(crate) fn report(&self) -> Section {
        let figure = |count: &AtomicU64| HumanCount(count.load(Ordering::Relaxed)).to_string();
        let rows = LABELS.into_iter().zip(self.0.iter().map(|it| format!("{:>9}", figure(it))));
        let reads = HumanCount(self.get(Count::Reads));
        Section::new(format!("checked {reads} reads, with none stale or torn")).rows(rows.skip(1))
    }
}
