//! The plane of score and age, cut into *levels* of score and *bands* of age.

use super::score;

/// The scores 1, 1.25, 1.75, 2.75 and so on to 32.75. More levels would thin the sample out.
pub(super) const LEVELS: usize = 8;
const FIRST_LEVEL_STEP: f32 = 0.25;
/// Two to each doubling of age, up to 256 turns.
pub(super) const BANDS: usize = 24;
const BANDS_A_DOUBLING: f32 = 2.0;
/// In turns: about the time between batches. Bands stop narrowing below it.
const SHORT_AGE: f32 = 1.0 / 16.0;

pub(super) type Grid<T> = [[T; BANDS]; LEVELS];

/// A place between one line of the grid and the next.
#[derive(Clone, Copy, Debug)]
pub(super) struct Between {
    pub(super) index: usize,
    /// How far toward the next, from 0 to 1.
    pub(super) share: f32,
}

impl Between {
    #[inline]
    fn new(position: f32, gaps: usize) -> Self {
        let index = (position as usize).min(gaps - 1);
        Self { index, share: (position - index as f32).clamp(0.0, 1.0) }
    }

    #[inline]
    pub(super) fn level_of(score: f32) -> Self {
        let steps = (score - score::FIRST).max(0.0) / FIRST_LEVEL_STEP;
        Self::new(coarse_log2(steps + 1.0), LEVELS - 1)
    }

    #[inline]
    pub(super) fn interpolate(self, value_at: impl Fn(usize) -> f32) -> f32 {
        value_at(self.index) * (1.0 - self.share) + value_at(self.index + 1) * self.share
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Point {
    pub(super) level: Between,
    pub(super) band: Between,
    /// In turns.
    pub(super) age: f32,
}

impl Point {
    #[inline]
    pub(super) fn new(score: f32, age: f32) -> Self {
        let band = Between::new(coarse_log2(age / SHORT_AGE + 1.0) * BANDS_A_DOUBLING, BANDS);
        Self { level: Between::level_of(score), band, age }
    }
}

pub(super) fn score_at(level: usize) -> f32 {
    score::FIRST + (coarse_exp2(level as f32) - 1.0) * FIRST_LEVEL_STEP
}

/// In turns.
pub(super) const fn band_start(band: usize) -> f32 {
    (coarse_exp2(band as f32 / BANDS_A_DOUBLING) - 1.0) * SHORT_AGE
}

pub(super) const fn band_width(band: usize) -> f32 {
    band_start(band + 1) - band_start(band)
}

/// The age at which the grid ends.
pub(super) const HORIZON: f32 = band_start(BANDS);

/// What a doubling adds to the bits of a float.
const DOUBLING: f32 = (1 << (f32::MANTISSA_DIGITS - 1)) as f32;

/// For `x` of 1 or more: exact at powers of two, and linear between them.
#[inline]
fn coarse_log2(x: f32) -> f32 {
    x.to_bits().saturating_sub(1f32.to_bits()) as f32 / DOUBLING
}

const fn coarse_exp2(x: f32) -> f32 {
    f32::from_bits(1f32.to_bits() + (x * DOUBLING) as u32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_point_is_found_where_the_grid_puts_it() {
        for (level, band) in (0..LEVELS - 1).flat_map(|level| (0..BANDS).map(move |b| (level, b))) {
            let point = Point::new(score_at(level), band_start(band) + band_width(band) / 4.0);
            assert_eq!((point.level.index, point.level.share), (level, 0.0));
            assert_eq!((point.band.index, point.band.share), (band, 0.25));
        }
    }
}
