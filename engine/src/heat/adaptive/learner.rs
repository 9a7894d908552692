//! Follows the sampled keys, and turns what happens to them into a ranking.

use super::grid::Point;
use super::hazard::{Evidence, Tally};
use super::ranking::Ranking;
use super::scale::Scale;
use super::score;
use super::shift::ShiftDetector;
use super::stale::StaleEvidence;
use super::watch::{WatchList, Watched};
use crate::heat::{Cell, Tick};
use crate::keys::KeyHash;

/// The least time between rankings, in turns: a moved hot set must be noticed well within one.
const PERIOD: f32 = 0.125;
/// The same in ticks, so that a tiny tier is not ranked at every miss.
const LEAST_PERIOD: u64 = 64;
/// Of evidence, in turns: long enough to span the phases of a workload.
const HALF_LIFE: f32 = 16.0;
/// After a move or a load it is this share of the time since, and at least a turn: while scores are
/// still building up, what a score promises keeps falling.
const YOUNG_HALF_LIFE: f32 = 0.25;
/// What is kept of the evidence when it is out of date. With none, noise would rank the records.
const KEPT_IF_MOVED: f32 = 0.01;
const KEPT_IF_RESIZED: f32 = 1.0 / 16.0;
/// A promotion has to beat this share of the fast tier: about the next batch to be demoted.
const BEATEN_SHARE: f32 = 0.1;

pub(super) struct Learner {
    scale: Scale,
    watched: WatchList,
    /// `None` before the first access.
    times: Option<Times>,
    tallies: Tallies,
    evidence: Evidence,
    /// For some time after a move.
    stale: Option<StaleEvidence>,
    shifts: ShiftDetector,
    /// Whether some of the watched keys have only been loaded.
    has_loaded: bool,
    /// In turns, since the last move or load.
    evidence_age: f32,
}

impl Learner {
    pub(super) fn new(scale: Scale) -> Self {
        Self {
            scale,
            watched: WatchList::new(scale),
            times: None,
            tallies: Tallies::default(),
            evidence: Evidence::default(),
            stale: None,
            shifts: ShiftDetector::default(),
            has_loaded: false,
            evidence_age: f32::INFINITY,
        }
    }

    pub(super) fn hit(&mut self, key: KeyHash, cell: Cell, ranking: &Ranking) {
        self.observe(Watched::new(key, cell, true), ranking);
    }

    /// A hit does not renew the ranking: it must be quick, and hits alone demote nothing.
    /// Returns whether the hot set has just been found to have moved.
    pub(super) fn miss(
        &mut self,
        key: KeyHash,
        cell: Cell,
        is_admitted: bool,
        ranking: &Ranking,
    ) -> bool {
        self.observe(Watched::new(key, cell, is_admitted), ranking);
        self.shifts.count_miss();
        self.has_loaded |= cell.weight < score::FIRST;
        self.pass(cell.last, ranking)
    }

    /// Renews the ranking if a period has ended by `at`. Returns whether the hot set moved in it.
    pub(super) fn pass(&mut self, at: Tick, ranking: &Ranking) -> bool {
        let times = self.advance(at);
        let ticks = times.now.since(times.period_start);
        if ticks < LEAST_PERIOD || self.scale.turns(ticks) < PERIOD {
            return false;
        }
        let has_moved = self.end_period(times);
        self.start_period(times.now);
        self.publish(ranking);
        has_moved
    }

    /// A load teaches that newcomers are never read, which would have them refused after it.
    pub(super) fn forget_load(&mut self, ranking: &Ranking) {
        if std::mem::take(&mut self.has_loaded)
            && let Some(Times { now, .. }) = self.times
        {
            self.watched.retain(|watched| watched.cell().weight >= score::FIRST);
            self.evidence.forget(0);
            self.evidence_age = 0.0;
            self.start_period(now);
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
            self.evidence.fade(KEPT_IF_RESIZED);
        }
        let before = std::mem::replace(&mut self.watched, WatchList::new(scale));
        (self.scale, self.shifts) = (scale, ShiftDetector::default());
        let Some(Times { now, .. }) = self.times else { return };
        for watched in before.iter().filter(|watched| scale.samples(watched.key())) {
            self.watched.replace(watched, now);
        }
        self.start_period(now);
    }

    pub(super) fn publish(&self, ranking: &Ranking) {
        let rates = std::array::from_fn(|level| self.evidence.rates(level));
        ranking.set_rates(&rates);
        self.stale.iter().for_each(|stale| ranking.set_stale_rates(stale.rates()));
        ranking.set_stale_age(self.turns_since_move());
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

    fn observe(&mut self, access: Watched, ranking: &Ranking) {
        let times = self.advance(access.cell().last);
        if let Some(old) = self.watched.replace(access, times.now) {
            let point = locate(old, times.now, self.scale);
            let tally = self.tallies.of(old);
            if old.is_of(access.key()) { tally.accessed(point) } else { tally.pause(point) }
        }
        if let age @ Some(_) = self.turns_since_move() {
            ranking.set_stale_age(age);
        }
    }

    fn turns_since_move(&self) -> Option<f32> {
        Some(self.scale.turns(self.times?.now.since(self.stale.as_ref()?.moved_at)))
    }

    fn start_period(&mut self, now: Tick) {
        self.times = Some(Times { now, period_start: now });
        let moved_at = self.stale.as_ref().map(|stale| stale.moved_at);
        self.tallies = Tallies { start: Some(now), moved_at, ..Tallies::default() };
        for watched in self.watched.iter() {
            self.tallies.of(watched).resume(locate(watched, now, self.scale));
        }
    }

    /// Returns whether the hot set moved in it.
    fn end_period(&mut self, Times { now, period_start }: Times) -> bool {
        for watched in self.watched.iter() {
            self.tallies.of(watched).pause(locate(watched, now, self.scale));
        }
        let Tallies { new, carried, stale, .. } = std::mem::take(&mut self.tallies);
        let [new, carried, stale] = [new, carried, stale].map(Tally::into_evidence);
        let mut period = Evidence::default();
        [&new, &carried].into_iter().for_each(|part| period.add(part));

        let turns = self.scale.turns(now.since(period_start));
        let has_moved = self.shifts.end_period(turns, &period, &self.evidence);
        if has_moved {
            self.evidence.fade(KEPT_IF_MOVED);
            self.evidence.add(&new);
            self.evidence_age = turns;
            self.stale.insert(StaleEvidence::new(period_start)).add(&carried);
        } else {
            self.evidence_age += turns;
            let half_life = (self.evidence_age * YOUNG_HALF_LIFE).clamp(1.0, HALF_LIFE);
            self.evidence.fade((-turns / half_life).exp2());
            self.evidence.add(&period);
            let since_move = self.turns_since_move();
            self.stale = self.stale.take().and_then(|it| it.faded(turns, since_move?));
        }
        self.stale.iter_mut().for_each(|it| it.add(&stale));
        has_moved
    }

    /// The heat that a promotion has to beat. `None` if a third of the fast tier has not been
    /// accessed while it was watched, as after opening: then there is plenty to push out.
    fn bar(&self, ranking: &Ranking) -> Option<f32> {
        let (now, fitting) = (self.times?.now, self.scale.sampled_records());
        let mut heats: Vec<_> = (self.watched.iter().filter(|watched| watched.is_resident()))
            .map(|watched| ranking.heat(locate(watched, now, self.scale)))
            .collect();
        // Counted from the hottest, so that deleted records, which only cool, are left out.
        let rank = (heats.len().min(fitting) as f32 * (1.0 - BEATEN_SHARE)) as usize;
        (heats.len() > fitting * 2 / 3)
            .then(|| *heats.select_nth_unstable_by(rank, |a, b| b.total_cmp(a)).1)
    }
}

#[derive(Clone, Copy)]
struct Times {
    /// The latest that has been seen.
    now: Tick,
    period_start: Tick,
}

/// The waits of one period, by when they began. A move makes the carried ones stale.
#[derive(Default)]
struct Tallies {
    /// Of the period, unless it is the first.
    start: Option<Tick>,
    moved_at: Option<Tick>,
    new: Tally,
    carried: Tally,
    stale: Tally,
}

impl Tallies {
    fn of(&mut self, watched: Watched) -> &mut Tally {
        let began = watched.cell().last;
        if self.moved_at.is_some_and(|at| at.since(began) > 0) {
            &mut self.stale
        } else if self.start.is_some_and(|start| began.since(start) == 0) {
            &mut self.carried
        } else {
            &mut self.new
        }
    }
}

fn locate(watched: Watched, now: Tick, scale: Scale) -> Point {
    let cell = watched.cell();
    Point::new(cell.weight, scale.turns(now.since(cell.last)))
}
