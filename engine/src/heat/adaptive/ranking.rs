//! From rates of access to heat.
//!
//! A record's heat is the most hits a turn that it can be expected to earn, if it is kept until its
//! next access or until the best age to give up: its Gittins index. Looking ahead is what keeps a
//! record of a loop, which is idle for long and then certain to be read.

use std::sync::atomic::{AtomicU32, Ordering};

use super::grid::{BANDS, Between, Grid, HORIZON, LEVELS, Point, band_start, band_width};

/// What a promotion costs, in hits: its write wears the SSD, and takes time from reads.
const PROMOTION_COST: f32 = 0.02;
/// Each level is hotter than the one below by at least this factor, at the same age.
const LEVEL_MARGIN: f32 = 1.05;
/// The part of a stale record's heat that depends on its age, so that the oldest leave first.
const STALE_RECENCY: f32 = 0.25;
/// Once a record is this unlikely to be still waiting, what lies beyond changes nothing.
const NEGLIGIBLE: f32 = 1e-4;

#[derive(Default)]
struct SharedFloat(AtomicU32);

impl SharedFloat {
    #[inline]
    fn get(&self) -> f32 {
        f32::from_bits(self.0.load(Ordering::Relaxed))
    }

    fn set(&self, value: f32) {
        self.0.store(value.to_bits(), Ordering::Relaxed);
    }
}

/// Read without a lock. A reader that races with an update mixes two rankings, which are close.
pub(super) struct Ranking {
    /// At the start of each band, and at the horizon.
    heats: [[SharedFloat; BANDS + 1]; LEVELS],
    /// The heat of a record that has just been read, less the cost of promoting it.
    offers: [SharedFloat; LEVELS],
    /// The heat of the records that a promotion would push out.
    bar: SharedFloat,
    /// In turns. A record that is older has been idle since the hot set moved.
    stale_age: SharedFloat,
    stale_heats: [SharedFloat; LEVELS],
}

impl Default for Ranking {
    fn default() -> Self {
        Self {
            heats: Default::default(),
            offers: Default::default(),
            bar: SharedFloat::default(),
            stale_age: SharedFloat(f32::INFINITY.to_bits().into()),
            stale_heats: Default::default(),
        }
    }
}

impl Ranking {
    #[inline]
    pub(super) fn heat(&self, point: Point) -> f32 {
        let stale_age = self.stale_age.get();
        if point.age > stale_age {
            let recency = (stale_age + 1.0) / (point.age + 1.0);
            let heat = point.level.interpolate(|level| self.stale_heats[level].get());
            return heat * (1.0 - STALE_RECENCY * (1.0 - recency));
        }
        let at_level = |level: usize| point.band.interpolate(|band| self.heats[level][band].get());
        let heat = point.level.interpolate(at_level);
        if point.age > HORIZON { heat * HORIZON / point.age } else { heat }
    }

    /// `age` is in turns.
    pub(super) fn is_stale(&self, age: f32) -> bool {
        age > self.stale_age.get()
    }

    pub(super) fn admits(&self, score: f32) -> bool {
        Between::level_of(score).interpolate(|level| self.offers[level].get()) >= self.bar.get()
    }

    pub(super) fn set_bar(&self, heat: f32) {
        self.bar.set(heat);
    }

    pub(super) fn set_stale_age(&self, turns: Option<f32>) {
        self.stale_age.set(turns.unwrap_or(f32::INFINITY));
    }

    pub(super) fn set_stale_rates(&self, rates: [f32; LEVELS]) {
        let mut heat = 0f32;
        for (shared, rate) in self.stale_heats.iter().zip(rates) {
            heat = rate.max(heat * LEVEL_MARGIN);
            shared.set(heat);
        }
    }

    /// A higher score is never colder. The hottest records have never been seen idle before a
    /// scan, so by the evidence alone they would be the first that it evicts.
    pub(super) fn set_rates(&self, rates: &Grid<f32>) {
        let mut heats = [0f32; BANDS];
        for (level, rates) in rates.iter().enumerate() {
            let stays: [_; BANDS] = std::array::from_fn(|band| Stay::new(rates[band], band));
            for (band, heat) in heats.iter_mut().enumerate() {
                *heat = best_yield(&stays[band..], 0.0).max(*heat * LEVEL_MARGIN);
                self.heats[level][band].set(*heat);
            }
            // From the start of the last band, heat is inverse to age.
            self.heats[level][BANDS].set(heats[BANDS - 1] * band_start(BANDS - 1) / HORIZON);
            self.offers[level].set(best_yield(&stays, PROMOTION_COST));
        }
    }
}

/// What is expected of a record that enters a band, until it is accessed or reaches the next.
#[derive(Clone, Copy)]
struct Stay {
    hits: f32,
    turns: f32,
}

impl Stay {
    fn new(rate: f32, band: usize) -> Self {
        let hits = -(-rate * band_width(band)).exp_m1();
        Self { hits, turns: hits / rate }
    }
}

/// The most hits a turn, after `cost`, over the ages at which the record could be given up.
fn best_yield(stays: &[Stay], cost: f32) -> f32 {
    let (mut waiting, mut hits, mut turns, mut best) = (1.0, -cost, 0.0, 0f32);
    for stay in stays {
        hits += waiting * stay.hits;
        turns += waiting * stay.turns;
        best = best.max(hits / turns);
        waiting *= 1.0 - stay.hits;
        if waiting < NEGLIGIBLE {
            break;
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_of_a_loop_warms_as_its_time_comes() {
        let ranking = Ranking::default();
        let rates = std::array::from_fn(|band| if band == 10 { 5.0 } else { 1e-6 });
        ranking.set_rates(&[rates; LEVELS]);
        let heat = |band| ranking.heat(Point::new(1.0, band_start(band)));
        assert!(heat(0) > 0.4 && (0..=10).map(heat).is_sorted());
        assert!(heat(11) < 1e-5);
    }
}
