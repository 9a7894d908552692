//! Follows the sampled keys, and turns what happens to them into a ranking.

use super::grid::Point;
use super::hazard::{Evidence, Tally};
use super::ranking::Ranking;
use super::scale::Scale;
use super::shift::ShiftDetector;
use super::watch::{WatchList, Watched};
use crate::heat::{Cell, Tick};
use crate::keys::KeyHash;

/// The least time between rankings, in turns: a moved hot set must be noticed well within one.
const PERIOD: f32 = 0.25;
/// The same in ticks, so that a tiny tier is not ranked at every miss.
const LEAST_PERIOD: u64 = 64;
/// Of evidence, in turns: long enough to span the phases of a workload.
const HALF_LIFE: f32 = 16.0;
/// What is kept of the evidence when it is out of date. With none, noise would rank the records.
const KEPT_IF_STALE: f32 = 1.0 / 16.0;
/// A promotion has to beat this share of the fast tier: about the next batch to be demoted.
const BEATEN_SHARE: f32 = 0.1;

pub(super) struct Learner {
    scale: Scale,
    watched: WatchList,
    /// `None` before the first access.
    times: Option<Times>,
    tally: Tally,
    evidence: Evidence,
    shifts: ShiftDetector,
}

impl Learner {
    pub(super) fn new(scale: Scale) -> Self {
        Self {
            scale,
            watched: WatchList::new(scale),
            times: None,
            tally: Tally::default(),
            evidence: Evidence::default(),
            shifts: ShiftDetector::default(),
        }
    }

    pub(super) fn hit(&mut self, key: KeyHash, cell: Cell) {
        self.observe(Watched::new(key, cell, true));
    }

    /// A hit does not renew the ranking: it must be quick, and hits alone demote nothing.
    pub(super) fn miss(&mut self, key: KeyHash, cell: Cell, is_admitted: bool, ranking: &Ranking) {
        self.observe(Watched::new(key, cell, is_admitted));
        self.shifts.count_miss();
        self.pass(cell.last, ranking);
    }

    /// Renews the ranking if a period has ended by `at`.
    pub(super) fn pass(&mut self, at: Tick, ranking: &Ranking) {
        let Times { now, period_start } = self.advance(at);
        let ticks = now.since(period_start);
        if ticks >= LEAST_PERIOD && self.scale.turns(ticks) >= PERIOD {
            self.end_period(now, self.scale.turns(ticks));
            self.times = Some(Times { now, period_start: now });
            self.publish(ranking);
        }
    }

    pub(super) fn evicted(&mut self, key: KeyHash) {
        self.watched.mark_evicted(key);
    }

    /// Starts the period again, with the keys that are still in the sample.
    pub(super) fn rescale(&mut self, scale: Scale) {
        let (old, new) = (self.scale.records(), scale.records());
        if old.max(new) / 2 >= old.min(new) {
            self.evidence.fade(KEPT_IF_STALE);
        }
        let before = std::mem::replace(&mut self.watched, WatchList::new(scale));
        (self.scale, self.tally, self.shifts) = (scale, Tally::default(), ShiftDetector::default());
        let Some(Times { now, .. }) = self.times else { return };
        for watched in before.iter().filter(|watched| scale.samples(watched.key())) {
            self.watched.replace(watched, now);
        }
        self.watched.iter().for_each(|watched| self.tally.resume(locate(watched, now, scale)));
        self.times = Some(Times { now, period_start: now });
    }

    pub(super) fn publish(&self, ranking: &Ranking) {
        let rates = std::array::from_fn(|level| self.evidence.rates(level));
        ranking.set_rates(&rates, !self.shifts.are_scores_stale());
        ranking.set_bar(self.bar(ranking).unwrap_or(0.0));
    }

    pub(super) fn bytes(&self) -> u64 {
        self.watched.bytes()
    }

    fn advance(&mut self, at: Tick) -> Times {
        let times = self.times.get_or_insert(Times { now: at, period_start: at });
        // The clocks of threads differ a little, and no wait may run backward.
        if times.now.since(at) == 0 {
            times.now = at;
        }
        *times
    }

    fn observe(&mut self, access: Watched) {
        let times = self.advance(access.cell().last);
        match self.watched.replace(access, times.now) {
            Some(old) if old.is_of(access.key()) => {
                self.tally.accessed(locate(old, times.now, self.scale));
            }
            Some(old) => self.tally.pause(locate(old, times.now, self.scale)),
            None => {}
        }
    }

    fn end_period(&mut self, now: Tick, turns: f32) {
        let mut ended = std::mem::take(&mut self.tally);
        for point in self.watched.iter().map(|watched| locate(watched, now, self.scale)) {
            ended.pause(point);
            self.tally.resume(point);
        }
        let period = ended.into_evidence();
        let has_moved = self.shifts.end_period(turns, &period, &self.evidence);
        self.evidence.fade(if has_moved { KEPT_IF_STALE } else { (-turns / HALF_LIFE).exp2() });
        self.evidence.add(&period);
    }

    /// The heat that a promotion has to beat. `None` if most of the fast tier has not been accessed
    /// while it was watched, as after opening: then there is plenty to push out.
    fn bar(&self, ranking: &Ranking) -> Option<f32> {
        let (now, fitting) = (self.times?.now, self.scale.sampled_records());
        let mut heats: Vec<_> = (self.watched.iter().filter(|watched| watched.is_resident()))
            .map(|watched| ranking.heat(locate(watched, now, self.scale)))
            .collect();
        // Counted from the hottest, so that deleted records, which only cool, are left out.
        let rank = (heats.len().min(fitting) as f32 * (1.0 - BEATEN_SHARE)) as usize;
        (heats.len() > fitting / 2)
            .then(|| *heats.select_nth_unstable_by(rank, |a, b| b.total_cmp(a)).1)
    }
}

#[derive(Clone, Copy)]
struct Times {
    /// The latest that has been seen.
    now: Tick,
    period_start: Tick,
}

fn locate(watched: Watched, now: Tick, scale: Scale) -> Point {
    let cell = watched.cell();
    Point::new(cell.weight, scale.turns(now.since(cell.last)))
}
