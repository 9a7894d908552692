//! The default policy. It learns from a sample of the keys how soon a record of a given score and
//! age is accessed again, and keeps the records that promise the most hits for their time on the
//! fast tier.
//!
//! A hit updates the record's [`score`]. The [`learner`] follows the sample and now and then
//! publishes a [`ranking`], which gives heats and decides admission. The [`ghost`] table keeps the
//! scores of records that are not on the fast tier. When the hot set moves ([`shift`]), the records
//! that it leaves behind are ranked apart ([`stale`]).

mod ghost;
mod grid;
mod hazard;
mod learner;
mod ranking;
mod scale;
mod score;
mod shift;
mod stale;
#[cfg(test)]
#[cfg(feature = "internals")]
mod tests;
mod watch;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;

use super::policy::{Access, Capacity, Cells, HeatPolicy};
use super::{Cell, Tick};
use crate::ids::Slot;
use crate::keys::KeyHash;
use ghost::Ghosts;
use grid::Point;
use learner::Learner;
use ranking::Ranking;
use scale::{Scale, SharedScale};

/// What a move leaves of a score in the ghost table. Old scores would otherwise hold the places
/// that the new hot set needs, and be admitted ahead of it.
const KEPT_IF_STALE: f32 = 1.0 / 8.0;

/// Arrivals with nothing between them are a load, once they have lasted for this many turns.
const LOAD_TURNS: f32 = 0.125;
/// The same in sampled arrivals, for a tiny tier.
const LEAST_LOAD: f32 = 32.0;

/// Neither lock is taken while the other is held, and a hit waits for neither.
pub(super) struct Adaptive {
    /// Changed only under the learner's lock.
    scale: SharedScale,
    is_full: AtomicBool,
    has_rows: AtomicBool,
    /// The sampled arrivals since the last sampled hit or miss.
    arrivals_in_a_row: AtomicU64,
    ranking: Ranking,
    learner: Mutex<Learner>,
    ghosts: Mutex<Ghosts>,
}

impl Adaptive {
    pub(super) fn new(capacity: Capacity) -> Self {
        let scale = Scale::new(capacity.records);
        let (learner, ranking) = (Learner::new(scale), Ranking::default());
        learner.publish(&ranking);
        Self {
            scale: SharedScale::new(scale),
            is_full: capacity.is_full.into(),
            has_rows: capacity.has_rows.into(),
            arrivals_in_a_row: 0.into(),
            ranking,
            learner: Mutex::new(learner),
            ghosts: Mutex::default(),
        }
    }

    /// The score of a record that is not on the fast tier, before this access.
    fn recall(&self, access: Access<'_>) -> f32 {
        self.ghosts.lock().take(access.hash, access.now, self.scale.get())
    }

    /// It matters only once records leave. Rows of fast runs are left out: their scores are too
    /// coarse to go below the first.
    fn is_loading(&self) -> bool {
        let least = (self.scale.get().sampled_records() as f32 * LOAD_TURNS).max(LEAST_LOAD);
        self.arrivals_in_a_row.load(Ordering::Relaxed) as f32 > least
            && self.is_full.load(Ordering::Relaxed)
            && !self.has_rows.load(Ordering::Relaxed)
    }

    /// A score that the ghost table cannot raise is admitted, or it could be refused for ever.
    fn admits(&self, score: f32) -> bool {
        !self.is_full.load(Ordering::Relaxed)
            || score > ghost::COUNTS_UP_TO
            || self.ranking.admits(score)
    }

    fn learn_from_miss(&self, access: Access<'_>, score: f32, is_admitted: bool) {
        if self.scale.get().samples(access.hash) && !access.is_in_covered_range() {
            let cell = Cell { weight: score, last: access.now };
            let has_moved = self.learner.lock().miss(access.hash, cell, is_admitted, &self.ranking);
            if has_moved {
                self.ghosts.lock().fade(KEPT_IF_STALE);
            }
        }
    }
}

impl HeatPolicy for Adaptive {
    fn first_weight(&self) -> f32 {
        score::FIRST
    }

    fn arrival(&self, access: Access<'_>) -> f32 {
        if self.scale.get().samples(access.hash) {
            self.arrivals_in_a_row.fetch_add(1, Ordering::Relaxed);
        }
        let gain = if self.is_loading() { score::LOADED } else { score::FIRST };
        let score = self.recall(access) + gain;
        self.learn_from_miss(access, score, true);
        score
    }

    fn miss(&self, access: Access<'_>) -> Option<f32> {
        // Every cold record was once written. Where that is mostly forgotten, one that has just been
        // read would rank with all those that have only been loaded, and be refused.
        let least = if self.has_rows.load(Ordering::Relaxed) { 2.0 * score::FIRST } else { 0.0 };
        let score = (self.recall(access) + score::FIRST).max(least);
        if self.scale.get().samples(access.hash) {
            self.arrivals_in_a_row.store(0, Ordering::Relaxed);
            self.learner.lock().forget_load(&self.ranking);
        }
        let is_admitted = self.admits(score);
        if !is_admitted {
            self.ghosts.lock().put(access.hash, score, access.now, self.scale.get());
        }
        self.learn_from_miss(access, score, is_admitted);
        is_admitted.then_some(score)
    }

    fn hit(&self, access: Access<'_>, slot: Slot, cells: &Cells) {
        let weight = self.hit_cell(access, cells.cell(slot));
        cells.set_cell(slot, Cell { weight, last: access.now });
    }

    #[inline]
    fn hit_cell(&self, access: Access<'_>, cell: Cell) -> f32 {
        let scale = self.scale.get();
        let weight = score::after_hit(cell.weight, scale.turns(access.now.since(cell.last)));
        if scale.samples(access.hash)
            && !access.is_in_covered_range()
            && let Some(mut learner) = self.learner.try_lock()
        {
            self.arrivals_in_a_row.store(0, Ordering::Relaxed);
            learner.hit(access.hash, Cell { weight, last: access.now }, &self.ranking);
        }
        weight
    }

    fn evicted(&self, key: KeyHash, cell: Cell, now: Tick) {
        let scale = self.scale.get();
        let age = scale.turns(now.since(cell.last));
        let kept = if self.ranking.is_stale(age) { KEPT_IF_STALE } else { 1.0 };
        let score = score::faded(cell.weight, age) * kept;
        // A load's first records arrive before it is recognised.
        if cell.weight > score::FIRST || !self.is_loading() {
            self.ghosts.lock().put(key, score, now, scale);
        }
        if scale.samples(key) {
            self.learner.lock().evicted(key);
        }
    }

    fn heat(&self, score: f32, age: u64) -> f32 {
        self.ranking.heat(Point::new(score, self.scale.get().turns(age)))
    }

    fn passed(&self, now: Tick) {
        if self.learner.try_lock().is_some_and(|mut learner| learner.pass(now, &self.ranking)) {
            self.ghosts.lock().fade(KEPT_IF_STALE);
        }
    }

    fn resize(&self, capacity: Capacity) {
        self.is_full.store(capacity.is_full, Ordering::Relaxed);
        self.has_rows.store(capacity.has_rows, Ordering::Relaxed);
        if !self.scale.get().suits(capacity.records) {
            let scale = Scale::new(capacity.records);
            let mut learner = self.learner.lock();
            learner.rescale(scale);
            self.scale.set(scale);
        }
    }

    fn limit_history(&self, bytes: u64) {
        self.ghosts.lock().limit(bytes);
    }

    fn history_bytes(&self) -> u64 {
        let ghosts = self.ghosts.lock().bytes();
        ghosts + self.learner.lock().bytes()
    }
}
