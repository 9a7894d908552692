//! The watermarks. The low one can adjust itself, after Xu Jiaxin (2021), so that migration cuts the
//! records where there is a gap in their heat.
//!
//! Both can also follow the traffic. The fuller the tier, the more cleaning copies for each record that
//! enters it. So they rise while little is written, and fall while the room would only hold records
//! that are all but never read. Promotions do not count: each has to wait for the slow tier.

use crossbeam::atomic::AtomicCell;
use parking_lot::{Mutex, MutexGuard};

use super::Tick;

/// The low watermark starts at, and stays between, these parts of the high one: 70, 60 and 76 of 80.
const START: f64 = 0.875;
const RANGE: (f64, f64) = (0.75, 0.95);
const STEP: f64 = 0.05;
const RANKS: usize = 100;
/// How far the high watermark moves with the traffic, either way.
const SWING: f64 = 0.1;
/// A store is as busy as can be once this share of its accesses are writes.
const MANY_WRITES: f64 = 0.125;
/// Records with less than this part of the mean heat are not worth what they cost to clean.
const WORTHLESS: f32 = 1.0 / 32.0;
/// Heats within this factor count as equal, in a busy store.
const MOST_TOLERANCE: f64 = 1.5;
/// A store is *packed*, or filled almost to the brim, until this share of its accesses are writes.
const FEW_WRITES: f64 = 1.0 / 64.0;
/// Heats within this factor count as equal, in a packed store.
const PACKED_TOLERANCE: f64 = 1.25;
/// With fast runs and no writes, the gap between the watermarks closes by this much.
const NARROWING: f64 = 0.875;

/// Shares of the usable space.
pub(crate) struct WatermarkTuner {
    usual_high: f64,
    kept: AtomicCell<f64>,
    is_fixed: bool,
    follower: Option<Mutex<Follower>>,
}

#[derive(Clone, Copy)]
struct Follower {
    /// Where the stretch that is being watched began.
    start: Activity,
    /// From 0 for no writes, to 1.
    busy: f64,
    /// From 1 for no writes, to 0 for a few.
    packing: f64,
    /// Whether all that falling would demote is worthless.
    may_fall: bool,
}

/// What has been asked of a store so far.
#[derive(Clone, Copy)]
pub(crate) struct Activity {
    pub(crate) now: Tick,
    pub(crate) written_bytes: u64,
}

impl WatermarkTuner {
    /// Given a time to watch from, they follow the [traffic](Self::follow), unless they are fixed.
    pub(crate) fn new((high, low): (f64, Option<f64>), watch_from: Option<Tick>) -> Self {
        let follower = |now| Follower {
            start: Activity { now, written_bytes: 0 },
            busy: 1.0,
            packing: 0.0,
            may_fall: false,
        };
        Self {
            usual_high: high,
            kept: low.map_or(START, |low| low / high).into(),
            is_fixed: low.is_some(),
            follower: watch_from.filter(|_| low.is_none()).map(follower).map(Mutex::new),
        }
    }

    pub(crate) fn high(&self) -> f64 {
        let Some(Follower { busy, may_fall, .. }) = self.follower().as_deref().copied() else {
            return self.usual_high;
        };
        self.usual_high + SWING * (1.0 - busy - if may_fall { busy } else { 0.0 })
    }

    /// How far the watermarks should rise toward those of a packed tier, from 0 to 1.
    pub(crate) fn packing(&self) -> f64 {
        self.follower().map_or(0.0, |follower| follower.packing)
    }

    /// The low one is this part of the high one.
    pub(crate) fn kept_share(&self) -> f64 {
        self.kept.load()
    }

    /// The same, for a tier with fast runs. Each slice of a demotion frees whole segments, so unless
    /// writes need the room it can stop after one.
    pub(crate) fn kept_share_with_runs(&self) -> f64 {
        let (kept, idle) = (self.kept_share(), self.follower().map_or(0.0, |it| 1.0 - it.busy));
        kept + idle * (1.0 - kept) * NARROWING
    }

    /// How much hotter than the coldest a record may be, and still leave to spare cleaning a copy.
    pub(crate) fn tolerance(&self) -> f32 {
        let Some(Follower { busy, packing, .. }) = self.follower().as_deref().copied() else {
            return 1.0;
        };
        (1.0 + (MOST_TOLERANCE - 1.0) * busy + (PACKED_TOLERANCE - 1.0) * packing) as f32
    }

    fn follower(&self) -> Option<MutexGuard<'_, Follower>> {
        self.follower.as_ref().map(Mutex::lock)
    }

    /// A stretch ends after an access for each of the `records` that fit in so many `bytes`, or
    /// sooner if it already has too many writes.
    pub(crate) fn follow(&self, activity: Activity, records: u64, bytes: u64) {
        let Some(mut follower) = self.follower() else { return };
        let start = follower.start;
        let turns = activity.now.since(start.now) as f64 / records as f64;
        let written =
            activity.written_bytes.saturating_sub(start.written_bytes) as f64 / bytes.max(1) as f64;
        // It falls without waiting for the stretch to end: a packed tier has little room for writes.
        let packing = (1.0 - written / turns.max(1.0) / FEW_WRITES).max(0.0);
        follower.packing = follower.packing.min(packing);
        if turns >= 1.0 || written >= MANY_WRITES {
            follower.busy = (written / turns.max(1.0) / MANY_WRITES).min(1.0);
            (follower.packing, follower.start) = (packing, activity);
        }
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
        let kept_share = self.kept_share();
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
        self.kept.store((kept_share + change).clamp(RANGE.0, RANGE.1));

        if let Some(follower) = &self.follower {
            let kept_after_falling = (self.usual_high - SWING) * self.kept_share() / self.high();
            let hottest_leaving = heats[((1.0 - kept_after_falling) * heats.len() as f64) as usize];
            let mean = heats.iter().sum::<f32>() / heats.len() as f32;
            let mut follower = follower.lock();
            follower.may_fall = hottest_leaving < mean * WORTHLESS;
            // Worthless records are all of much the same heat, which is no reason to keep more.
            if follower.may_fall && follower.busy == 1.0 {
                self.kept.store(self.kept_share().min(START));
            }
        }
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
        let watermarks = WatermarkTuner::new((0.8, fixed), None);
        [(); 3].map(|()| {
            watermarks.adjust(&heats);
            (watermarks.high() * watermarks.kept_share() * 100.0).round() as u32
        })
    }

    #[test]
    fn a_wide_gap_at_the_cut_lowers_it_and_a_narrow_one_raises_it() {
        assert_eq!(course(None, 3.0), [66, 62, 60]);
        assert_eq!(course(None, 0.3), [74, 76, 76]);
        assert_eq!(course(None, 1.0), [70; 3]);
    }

    #[test]
    fn the_high_one_rises_with_reads_and_falls_as_soon_as_writes_come() {
        let after_each = |fixed| {
            let watermarks = WatermarkTuner::new((0.8, fixed), Some(Tick::default()));
            [(999, 0), (1000, 0), (2000, 6250), (2100, 16_250), (2125, 18_750)].map(
                |(now, written_bytes)| {
                    watermarks.follow(
                        Activity { now: Tick::new(now), written_bytes },
                        1000,
                        100_000,
                    );
                    (watermarks.high() * 100.0).round() as u32
                },
            )
        };
        assert_eq!(after_each(None), [80, 90, 85, 85, 80]);
        assert_eq!(after_each(Some(0.5)), [80; 5]);
    }

    #[test]
    fn packing_starts_after_a_turn_of_reads_and_gives_way_to_the_first_writes() {
        let after_each = |fixed| {
            let watermarks = WatermarkTuner::new((0.8, fixed), Some(Tick::default()));
            [(999, 0), (1000, 0), (1010, 500), (1020, 1000), (2000, 1000), (3000, 1000)].map(
                |(now, written_bytes)| {
                    let activity = Activity { now: Tick::new(now), written_bytes };
                    watermarks.follow(activity, 1000, 64_000);
                    watermarks.packing()
                },
            )
        };
        assert_eq!(after_each(None), [0.0, 1.0, 0.5, 0.0, 0.0, 1.0]);
        assert_eq!(after_each(Some(0.5)), [0.0; 6]);
    }

    #[test]
    fn a_store_that_is_much_written_gives_up_records_that_are_all_but_never_read() {
        let high_after_migrations = |(cold, heat): (usize, f32)| {
            let heats: Vec<_> =
                (0..1000).map(|rank| if rank < cold { heat } else { 1.0 }).collect();
            let watermarks = WatermarkTuner::new((0.8, None), Some(Tick::default()));
            (0..3).for_each(|_| watermarks.adjust(&heats));
            (watermarks.high() * 100.0).round() as u32
        };
        assert_eq!([(500, 0.01), (500, 0.1), (200, 0.01)].map(high_after_migrations), [70, 80, 80]);
    }

    #[test]
    fn the_low_one_does_not_rise_to_keep_records_that_are_all_but_never_read() {
        let heat = |rank: u16| if rank < 300 { 0.001 } else { f32::from(rank) };
        let watermarks = WatermarkTuner::new((0.8, None), Some(Tick::default()));
        (0..3).for_each(|_| watermarks.adjust(&Vec::from_iter((0..1000).map(heat))));
        assert_eq!(watermarks.kept_share(), START);
    }

    #[test]
    fn the_least_high_watermark_that_is_allowed_can_be_adjusted_under() {
        let watermarks = WatermarkTuner::new((0.05, None), None);
        watermarks.adjust(&[1.0; 1000]);
        assert_eq!(watermarks.high(), 0.05);
    }

    #[test]
    fn with_fast_runs_the_gap_closes_while_little_is_written() {
        let kept_after = |fixed, written_bytes| {
            let watermarks = WatermarkTuner::new((0.8, fixed), Some(Tick::default()));
            watermarks.follow(Activity { now: Tick::new(1000), written_bytes }, 1000, 100_000);
            (watermarks.kept_share_with_runs() * 100.0).round() as u32
        };
        assert_eq!([kept_after(None, 0), kept_after(None, 50_000)], [98, 88]);
        assert_eq!(kept_after(Some(0.4), 0), 50);
    }

    #[test]
    fn a_fixed_one_stays() {
        assert_eq!(course(Some(0.5), 3.0), [50; 3]);
    }
}
