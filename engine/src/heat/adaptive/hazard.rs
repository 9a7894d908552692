//! How often idle records are accessed, by score and age: accesses over time spent waiting.
//!
//! A wait counts from the moment that it starts, so records that are never accessed again weigh as
//! they should, and one that is no longer watched biases nothing.

use super::grid::{BANDS, Grid, HORIZON, LEVELS, Point, band_width, score_at};

/// Each band starts from the rate of the one before, held as firmly as this many accesses would.
const PRIOR_ACCESSES: f32 = 4.0;
/// With no evidence, the rate falls by this from band to band: older is colder, but only just, so
/// that records stay long enough to show a loop.
const PRIOR_FALL: f32 = 0.95;
/// With no evidence, the accesses a turn that follow an access, for each unit of score.
const PRIOR_RATE: f32 = 0.25;
/// Keeps every rate positive, so that it can be divided by.
const LEAST_RATE: f32 = 1e-8;

/// The waits of one period.
#[derive(Default)]
pub(super) struct Tally {
    /// The waits that stopped in a band, less those that were resumed in it.
    stopped: Grid<f32>,
    /// The same, each weighted by how much of the band it had crossed.
    crossed: Grid<f32>,
    accesses: Grid<f32>,
}

impl Tally {
    /// Counts a wait from age 0 to `point`, which ended in an access.
    pub(super) fn accessed(&mut self, point: Point) {
        self.add(point, 1.0, if point.age < HORIZON { 1.0 } else { 0.0 });
    }

    /// Counts a wait from age 0 to `point`, with no access.
    pub(super) fn pause(&mut self, point: Point) {
        self.add(point, 1.0, 0.0);
    }

    /// Discounts the part of a wait that was counted when it was paused.
    pub(super) fn resume(&mut self, point: Point) {
        self.add(point, -1.0, 0.0);
    }

    fn add(&mut self, Point { level, band, .. }: Point, waits: f32, accesses: f32) {
        for (level, share) in [(level.index, 1.0 - level.share), (level.index + 1, level.share)] {
            self.stopped[level][band.index] += share * waits;
            self.crossed[level][band.index] += share * waits * band.share;
            self.accesses[level][band.index] += share * accesses;
        }
    }

    /// Every wait must have been paused.
    pub(super) fn into_evidence(self) -> Evidence {
        let mut waited = Grid::<f32>::default();
        for (level, waited) in waited.iter_mut().enumerate() {
            let mut passed = 0.0;
            for band in (0..BANDS).rev() {
                waited[band] = (passed + self.crossed[level][band]).max(0.0) * band_width(band);
                passed += self.stopped[level][band];
            }
        }
        Evidence { accesses: self.accesses, waited }
    }
}

#[derive(Default)]
pub(super) struct Evidence {
    pub(super) accesses: Grid<f32>,
    /// In turns.
    pub(super) waited: Grid<f32>,
}

impl Evidence {
    pub(super) fn fade(&mut self, kept: f32) {
        let grids = [&mut self.accesses, &mut self.waited];
        grids.into_iter().flatten().flatten().for_each(|value| *value *= kept);
    }

    pub(super) fn forget(&mut self, level: usize) {
        (self.accesses[level], self.waited[level]) = Default::default();
    }

    pub(super) fn add(&mut self, other: &Self) {
        for level in 0..LEVELS {
            for band in 0..BANDS {
                self.accesses[level][band] += other.accesses[level][band];
                self.waited[level][band] += other.waited[level][band];
            }
        }
    }

    /// The accesses a turn to a record that is still waiting, in each band.
    pub(super) fn rates(&self, level: usize) -> [f32; BANDS] {
        let mut prior = PRIOR_RATE * score_at(level);
        std::array::from_fn(|band| {
            let rate = (self.accesses[level][band] + PRIOR_ACCESSES)
                / (self.waited[level][band] + PRIOR_ACCESSES / prior);
            prior = (rate * PRIOR_FALL).max(LEAST_RATE);
            rate
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_that_spans_periods_is_counted_once() {
        let (mut first, mut second) = (Tally::default(), Tally::default());
        first.pause(Point::new(2.0, 3.0));
        second.resume(Point::new(2.0, 3.0));
        second.accessed(Point::new(2.0, 10.0));
        let total = |grid: Grid<f32>| grid.as_flattened().iter().sum::<f32>();
        let (first, second) = (first.into_evidence(), second.into_evidence());
        assert!((total(first.waited) - 3.0).abs() < 1e-3);
        assert!((total(second.waited) - 7.0).abs() < 1e-3);
        assert_eq!((total(first.accesses), total(second.accesses)), (0.0, 1.0));
    }
}
