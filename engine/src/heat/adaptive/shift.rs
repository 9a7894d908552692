//! Noticing that the hot set has moved.
//!
//! A scan also brings misses. What sets a move apart is that the new keys are read again.

use std::ops::Range;

use super::hazard::Evidence;

/// Misses must rise by this many of their usual deviations. So a small move of a steady workload
/// is noticed, and one that comes in bursts does not lose its history at each of them.
const DEVIATIONS: f32 = 2.5;
/// Early returns to newcomers must rise by this factor.
const MORE_RETURNS: f32 = 2.0;
/// The bands in which a return is early: within half a turn, so mostly since the move. Those in the
/// first do not count, because a batch job may read each key and then write it.
const EARLY_BANDS: Range<usize> = 1..6;
/// What a period still weighs one period later: in the rate of misses, and in its deviation.
const KEPT_OF_RATE: f32 = 0.95;
const KEPT_OF_DEVIATION: f32 = 0.985;

#[derive(Default)]
pub(super) struct ShiftDetector {
    misses: f32,
    /// Misses per turn, since the last move.
    rate: FadingMean,
    variance: FadingMean,
}

impl ShiftDetector {
    pub(super) fn count_miss(&mut self) {
        self.misses += 1.0;
    }

    /// Ends a period of so many `turns`, and says whether the hot set moved in it.
    pub(super) fn end_period(&mut self, turns: f32, period: &Evidence, past: &Evidence) -> bool {
        let rate = std::mem::take(&mut self.misses) / turns;
        let mut has_moved = false;
        if let Some(usual) = self.rate.get() {
            let deviation = self.variance.get().unwrap_or(0.0).sqrt();
            has_moved = rate > usual + DEVIATIONS * deviation && newcomers_return(period, past);
            self.variance.add(KEPT_OF_DEVIATION, (rate - usual).powi(2), 1.0);
        }
        self.rate.add(if has_moved { 0.0 } else { KEPT_OF_RATE }, rate, turns);
        has_moved
    }
}

fn newcomers_return(period: &Evidence, past: &Evidence) -> bool {
    let rates = past.rates(0);
    let expected: f32 = EARLY_BANDS.map(|band| rates[band] * period.waited[0][band]).sum();
    let least = expected * MORE_RETURNS;
    // Half a standard deviation more, because the counts are small.
    period.accesses[0][EARLY_BANDS].iter().sum::<f32>() > least + least.sqrt() / 2.0
}

#[derive(Default)]
struct FadingMean {
    sum: f32,
    weight: f32,
}

impl FadingMean {
    /// `kept` is the share of their weight that earlier values keep.
    fn add(&mut self, kept: f32, value: f32, weight: f32) {
        self.sum = self.sum * kept + value * weight;
        self.weight = self.weight * kept + weight;
    }

    fn get(&self) -> Option<f32> {
        (self.weight > 0.0).then(|| self.sum / self.weight)
    }
}
