//! Estimating, from a sample, the heat that parts the records which leave from those which stay.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use super::choose::{Allowance, Judge, LIFELESS, Price};
use super::leavers::Leavers;
use super::levels::{Levels, Load};
use crate::base::{KeyRange, SegmentId};
use crate::fast::Entry;
use crate::heat::Tick;
use crate::store::Store;

/// Enough to place the cut to within a percent of the tier.
const SAMPLES: u64 = 8192;

/// What one demotion is to take, and how far through the keys it has come.
pub(super) struct Cut {
    /// The highest that leaves.
    pub(super) score: f32,
    /// The only segments from which living records leave, if they are not all alike.
    pub(super) segments: Option<BTreeSet<SegmentId>>,
    /// When these were found. Later batches judge heat at the same time.
    pub(super) now: Tick,
    /// About how many records are below it.
    pub(super) records: u64,
    pub(super) unvisited: KeyRange,
    /// What may still be freed, and what may still be spent on it.
    pub(super) excess: Load,
    pub(super) allowance: Allowance,
    /// What a record frees in the index.
    pub(super) memory_each: u64,
}

impl Store {
    /// For the coldest records, as many as free `excess` or as `allowance` covers.
    pub(super) fn find_cut(&self, levels: &Levels, excess: Load, allowance: Allowance) -> Cut {
        let (judge, memory_each) = (self.judge(), levels.live.memory / levels.records.max(1));
        let (every, samples) = self.sample(&judge, levels.records);
        let (mut score, mut records, mut unmet) = (LIFELESS, 0, excess);
        // Values pass through a batch at a time, but the keys stay in memory to the end.
        let mut left = Allowance { memory: Leavers::most_memory(allowance.memory), ..allowance };
        for Sample { score: next, price, key_len } in samples {
            if unmet.is_zero() || left.memory == 0 {
                break;
            }
            if left.covers(price) {
                left.spend(price.with_memory(Leavers::memory_each(key_len)), every);
                unmet.shed(price.freed * every, memory_each * every);
                (score, records) = (next, records + every);
            }
        }
        // If the sample has too few that can leave, any that can should.
        let is_short = !unmet.is_zero() && left.memory > 0;
        let (score, tolerance) = (score.min(f32::MAX), self.migration.watermarks.tolerance());
        let (score, segments) = match score * tolerance {
            _ if is_short => (f32::MAX, None),
            wider if score < wider && wider.is_finite() => {
                (wider, Some(self.easiest_to_empty(&judge, wider, records, allowance)))
            }
            _ => (score, None),
        };
        Cut {
            score,
            segments,
            now: judge.now,
            records,
            unvisited: KeyRange::all(),
            // The sample may err a little. Going far past the goal means that many heats are equal.
            excess: Load {
                bytes: excess.bytes + excess.bytes / 4,
                memory: excess.memory + excess.memory / 4,
            },
            allowance,
            memory_each,
        }
    }

    /// The segments with the least to keep, as many as have `records` with a score up to `cut`.
    /// Taking the very coldest would leave a few holes in every segment, for cleaning to close.
    fn easiest_to_empty(
        &self,
        judge: &Judge<'_>,
        cut: f32,
        mut records: u64,
        allowance: Allowance,
    ) -> BTreeSet<SegmentId> {
        let mut contents = BTreeMap::<SegmentId, Contents>::new();
        self.visit_index(&mut KeyRange::all(), |index, key, entry| {
            let entry = entry();
            let (place, score) = (entry.versions[0].place, judge.score(key, &entry));
            let contents = contents.entry(place.segment).or_default();
            match score <= cut && allowance.covers(judge.price(index, key, &entry, 0)) {
                true if score == LIFELESS => records = records.saturating_sub(1),
                true => {
                    contents.leaving += 1;
                    contents.hottest_leaving = contents.hottest_leaving.max(score);
                }
                false => contents.kept_bytes += u64::from(place.len),
            }
            ControlFlow::Continue(())
        });
        let mut ranked = Vec::from_iter(contents);
        ranked.sort_by(|(_, a), (_, b)| {
            a.kept_bytes.cmp(&b.kept_bytes).then(a.hottest_leaving.total_cmp(&b.hottest_leaving))
        });
        let is_needed = |(_, contents): &(SegmentId, Contents)| {
            let left = records.saturating_sub(contents.leaving);
            std::mem::replace(&mut records, left) > 0
        };
        ranked.into_iter().take_while(is_needed).map(|(id, _)| id).collect()
    }

    /// For the start of a migration.
    pub(super) fn adjust_low_watermark(&self, levels: &Levels) {
        let (_, samples) = self.sample(&self.judge(), levels.records);
        let scores = samples.into_iter().map(|sample| sample.score);
        let heats: Vec<_> = scores.filter(|score| (0.0..f32::INFINITY).contains(score)).collect();
        self.migration.watermarks.adjust(&heats);
    }

    /// One of every so many records, in ascending order of score.
    fn sample(&self, judge: &Judge<'_>, records: u64) -> (u64, Vec<Sample>) {
        let every = records.div_ceil(SAMPLES).max(1);
        let (mut samples, mut until_next) = (Vec::new(), every);
        self.visit_index(&mut KeyRange::all(), |index, key, entry| {
            until_next -= 1;
            if until_next == 0 {
                until_next = every;
                let (entry, key_len) = (entry(), key.len());
                if entry.versions.len() > 1 {
                    samples.push(Sample {
                        score: LIFELESS,
                        price: judge.price(index, key, &entry, 1),
                        key_len,
                    });
                }
                let newest = Entry { versions: entry.versions[..1].into(), ..entry };
                let (score, price) =
                    (judge.score(key, &newest), judge.price(index, key, &newest, 0));
                samples.push(Sample { score, price, key_len });
            }
            ControlFlow::Continue(())
        });
        samples.sort_unstable_by(|a, b| a.score.total_cmp(&b.score));
        (every, samples)
    }
}

/// Of one segment.
#[derive(Default)]
struct Contents {
    kept_bytes: u64,
    leaving: u64,
    hottest_leaving: f32,
}

struct Sample {
    score: f32,
    price: Price,
    key_len: usize,
}
