//! The watermarks. The low one can adjust itself, after Xu Jiaxin (2021), so that migration cuts the
//! records where there is a gap in their heat.

use crossbeam::atomic::AtomicCell;

/// The low watermark starts at, and stays between, these parts of the high one: 70, 60 and 76 of 80.
const START: f64 = 0.875;
const RANGE: (f64, f64) = (0.75, 0.95);
const STEP: f64 = 0.05;
const RANKS: usize = 100;

/// Shares of the usable space.
pub(crate) struct Watermarks {
    pub(crate) high: f64,
    low: AtomicCell<f64>,
    is_fixed: bool,
}

impl Watermarks {
    pub(crate) fn new((high, low): (f64, Option<f64>)) -> Self {
        Self { high, low: low.unwrap_or(high * START).into(), is_fixed: low.is_some() }
    }

    pub(crate) fn low(&self) -> f64 {
        self.low.load()
    }

    /// `heats` is an ascending sample of a tier that is at the high watermark.
    pub(crate) fn adjust(&self, heats: &[f32]) {
        if self.is_fixed || heats.len() < RANKS {
            return;
        }
        let log_heat = |rank: usize| {
            f64::from(heats[rank * (heats.len() - 1) / (RANKS - 1)].max(f32::MIN_POSITIVE)).ln()
        };
        let mut gaps: Vec<_> = (1..RANKS).map(|rank| log_heat(rank) - log_heat(rank - 1)).collect();
        let kept_share = self.low() / self.high;
        let cut = ((1.0 - kept_share) * RANKS as f64).round() as usize;
        let (at_the_cut, kept) = (gaps[cut - 1], &mut gaps[cut..]);
        let median = *kept.select_nth_unstable_by(kept.len() / 2, f64::total_cmp).1;
        let change = match at_the_cut {
            // The records just above the cut are still cold.
            gap if gap > 2.0 * median => -STEP,
            // The cut parts records of much the same heat.
            gap if gap < median / 2.0 => STEP,
            _ => 0.0,
        };
        self.low.store(self.high * (kept_share + change).clamp(RANGE.0, RANGE.1));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The low watermark, in points, after each of several migrations. The coldest 30% of the records
    /// are `steepness` times as far apart in heat as the rest.
    fn course(fixed: Option<f64>, steepness: f32) -> [u32; 3] {
        let log_heat =
            |rank: i32| (rank - 300) as f32 * if rank < 300 { steepness } else { 1.0 } / 100.0;
        let heats: Vec<_> = (0..1000).map(|rank| log_heat(rank).exp()).collect();
        let watermarks = Watermarks::new((0.8, fixed));
        [(); 3].map(|()| {
            watermarks.adjust(&heats);
            (watermarks.low() * 100.0).round() as u32
        })
    }

    #[test]
    fn a_wide_gap_at_the_cut_lowers_it_and_a_narrow_one_raises_it() {
        assert_eq!(course(None, 3.0), [66, 62, 60]);
        assert_eq!(course(None, 0.3), [74, 76, 76]);
        assert_eq!(course(None, 1.0), [70; 3]);
    }

    #[test]
    fn a_fixed_one_stays() {
        assert_eq!(course(Some(0.5), 3.0), [50; 3]);
    }
}
