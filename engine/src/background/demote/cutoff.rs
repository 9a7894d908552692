//! Estimating, from a sample, the heat that parts the records which leave from those which stay.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use super::range_sizes::RangeSizes;
use super::run_sample::sample_runs;
use crate::background::victims::{Cost, DEAD, Quota, Scorer};
use crate::heat::Tick;
use crate::ids::SegmentId;
use crate::keys::KeyRange;
use crate::log::Entry;
use crate::tiers::{Evictions, Footprint, Occupancy, Tiers};

/// Enough to place the cutoff to within a percent of the tier.
const SAMPLES: u64 = 8192;
/// A demotion rewrites the rows that stay. So it takes at least this much of the fast runs, in
/// percent, and copies under two bytes for each that it frees.
const LEAST_OF_RUNS: u64 = 36;

pub(super) struct Cutoff {
    /// The highest that leaves.
    pub(super) score: f32,
    /// The only segments from which living records leave, if they are not all alike.
    segments: Option<BTreeSet<SegmentId>>,
    /// When these were found. Later batches judge heat at the same time.
    pub(super) now: Tick,
    /// About how many records are below it.
    pub(super) records: u64,
    /// Whether some of those are in fast runs.
    pub(super) takes_rows: bool,
    /// Whether the slow tier has room for so little that it is not worth a run.
    pub(super) is_meagre: bool,
    /// What the log's records may still free.
    excess: Footprint,
    /// What one frees in the index.
    memory_each: u64,
}

impl Cutoff {
    /// For the coldest records, as many as free `excess` or as `quota` covers.
    pub(super) fn find(
        tiers: &Tiers,
        occupancy: &Occupancy,
        mut excess: Footprint,
        quota: Quota,
    ) -> Self {
        let (scorer, has_runs) = (Scorer::new(tiers), occupancy.runs.runs > 0);
        let samples = sample_tier(tiers, &scorer, occupancy);
        // Values pass through a batch at a time, but the keys stay in memory until the commit.
        let mut left = Quota { memory: Evictions::most_memory(quota.memory), ..quota };
        if has_runs {
            left.memory = u64::MAX;
            excess.bytes = excess
                .bytes
                .max(u64::from(excess.bytes > 0) * occupancy.runs.bytes / 100 * LEAST_OF_RUNS);
        }
        let memory_each = occupancy.live.memory / occupancy.records.max(1);
        let (mut score, mut records, mut unmet, mut takes_rows) = (DEAD, 0, excess, false);
        for Sample { score: next, cost, every, log_key_len } in samples {
            if (unmet.is_zero() && (next > DEAD || !has_runs)) || left.memory == 0 {
                break;
            }
            if left.covers(cost) {
                left.spend(
                    cost.with_memory(log_key_len.map_or(0, Evictions::memory_each)),
                    if has_runs { 0 } else { every },
                );
                unmet.shed(cost.freed * every, log_key_len.map_or(0, |_| memory_each * every));
                (score, records) = (next, records + every);
                takes_rows |= log_key_len.is_none();
            }
        }
        // If the sample has too few that can leave, any that can should.
        let is_short = !unmet.is_zero() && left.memory > 0;
        let is_meagre = is_short
            && unmet.memory == 0
            && excess.bytes - unmet.bytes < occupancy.segment_bytes.min(excess.bytes) / 2;
        let (score, tolerance) = (score.min(f32::MAX), tiers.watermarks.tolerance());
        let (score, segments) = match score * tolerance {
            _ if is_short => (f32::MAX, None),
            wider if score < wider && wider.is_finite() && !has_runs => {
                (wider, Some(easiest_to_empty(tiers, &scorer, wider, records, quota)))
            }
            _ => (score, None),
        };
        if !is_short && !excess.is_zero() {
            tiers.ranges.heat.notice_cutoff(score.max(0.0));
        }
        // The sample may err a little. Going far past the goal means that many heats are equal.
        let excess = Footprint {
            bytes: excess.bytes + excess.bytes / 4,
            memory: excess.memory + excess.memory / 4,
        };
        Self {
            score,
            segments,
            now: scorer.now,
            records,
            takes_rows,
            is_meagre,
            excess,
            memory_each,
        }
    }

    /// For what no reader of the latest state wants, and nothing else.
    pub(super) fn for_dead(tiers: &Tiers) -> Self {
        let (segments, records, is_meagre, excess, memory_each) = Default::default();
        Self {
            score: DEAD,
            now: tiers.heat.now(),
            takes_rows: true,
            segments,
            records,
            is_meagre,
            excess,
            memory_each,
        }
    }

    /// How many of the newest versions of an entry of the log may stay, best first, if any are to leave.
    pub(super) fn choices(
        &self,
        scorer: &Scorer<'_>,
        key: &[u8],
        entry: &Entry,
    ) -> std::ops::Range<usize> {
        let takes_older = entry.versions.len() > 1
            && scorer.score_older(key, entry.versions[0].version) <= self.score;
        usize::from(!self.takes(scorer, key, entry))..1 + usize::from(takes_older)
    }

    fn takes(&self, scorer: &Scorer<'_>, key: &[u8], entry: &Entry) -> bool {
        let newest = entry.versions[0];
        let is_chosen =
            self.segments.as_ref().is_none_or(|chosen| chosen.contains(&newest.place.segment));
        match is_chosen && !self.excess.is_zero() {
            true => scorer.score(key, entry) <= self.score,
            false => {
                scorer.retention.is_gone(key, newest.version) && scorer.score(key, entry) == DEAD
            }
        }
    }

    pub(super) fn count_freed(&mut self, bytes: u64) {
        self.excess.shed(bytes, self.memory_each);
    }
}

/// The segments with the least to keep, as many as have `records` with a score up to `cutoff`.
/// Taking the very coldest would leave a few holes in every segment, for cleaning to close.
fn easiest_to_empty(
    tiers: &Tiers,
    scorer: &Scorer<'_>,
    cutoff: f32,
    mut records: u64,
    quota: Quota,
) -> BTreeSet<SegmentId> {
    let mut contents = BTreeMap::<SegmentId, SegmentContents>::new();
    tiers.log.visit_index(&mut KeyRange::all(), |index, key, entry| {
        let entry = entry();
        let (place, score) = (entry.versions[0].place, scorer.score(key, &entry));
        let contents = contents.entry(place.segment).or_default();
        match score <= cutoff && quota.covers(scorer.cost(index, key, &entry, 0)) {
            true if score == DEAD => records = records.saturating_sub(1),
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
    let is_needed = |(_, contents): &(SegmentId, SegmentContents)| {
        let left = records.saturating_sub(contents.leaving);
        std::mem::replace(&mut records, left) > 0
    };
    ranked.into_iter().take_while(is_needed).map(|(id, _)| id).collect()
}

/// For the start of a migration.
pub(in crate::background) fn adjust_low_watermark(tiers: &Tiers, occupancy: &Occupancy) {
    let samples = sample_tier(tiers, &Scorer::new(tiers), occupancy);
    let scores = samples.into_iter().map(|sample| sample.score);
    let heats: Vec<_> = scores.filter(|score| (0.0..f32::INFINITY).contains(score)).collect();
    tiers.watermarks.adjust(&heats);
}

/// Of the log and the fast runs, in ascending order of score.
fn sample_tier(tiers: &Tiers, scorer: &Scorer<'_>, occupancy: &Occupancy) -> Vec<Sample> {
    let take = || {
        let mut sizes = RangeSizes::new(&scorer.coverage);
        let mut samples = sample_log(tiers, scorer, occupancy.records, &mut sizes);
        samples.extend(sample_runs(tiers, scorer, &mut sizes));
        samples.sort_by(|a, b| a.score.total_cmp(&b.score));
        (samples, sizes.correct())
    };
    let (samples, has_misjudged_a_range) = take();
    if has_misjudged_a_range { take().0 } else { samples }
}

/// One of every so many of the log's records.
fn sample_log(
    tiers: &Tiers,
    scorer: &Scorer<'_>,
    records: u64,
    sizes: &mut RangeSizes<'_>,
) -> Vec<Sample> {
    let every = records.div_ceil(SAMPLES).max(1);
    let (mut samples, mut until_next) = (Vec::new(), every);
    tiers.log.visit_index(&mut KeyRange::all(), |index, key, entry| {
        until_next -= 1;
        if until_next == 0 {
            until_next = every;
            let (entry, log_key_len) = (entry(), Some(key.len()));
            sizes.add(key, every * u64::from(entry.versions[0].place.len));
            if entry.versions.len() > 1 {
                samples.push(Sample {
                    score: scorer.score_older(key, entry.versions[0].version),
                    cost: scorer.cost(index, key, &entry, 1),
                    every,
                    log_key_len,
                });
            }
            let newest = Entry { versions: entry.versions[..1].into(), ..entry };
            let (score, cost) = (scorer.score(key, &newest), scorer.cost(index, key, &newest, 0));
            samples.push(Sample { score, cost, every, log_key_len });
        }
        ControlFlow::Continue(())
    });
    samples
}

/// Of one segment.
#[derive(Default)]
struct SegmentContents {
    kept_bytes: u64,
    leaving: u64,
    hottest_leaving: f32,
}

pub(super) struct Sample {
    pub(super) score: f32,
    pub(super) cost: Cost,
    /// The records that it stands for.
    pub(super) every: u64,
    /// `None` for a row of a fast run.
    pub(super) log_key_len: Option<usize>,
}
