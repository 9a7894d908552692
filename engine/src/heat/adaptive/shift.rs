//! Noticing that the hot set has moved.
//!
//! A scan also brings misses. What sets a move apart is that the new keys are read again.

use super::hazard::Evidence;

/// Misses must rise by this factor.
const MORE_MISSES: f32 = 1.5;
/// Early returns to newcomers must rise by this factor.
const MORE_RETURNS: f32 = 2.0;
/// The bands in which a return is early: half a turn, so mostly since the move.
const EARLY_BANDS: usize = 6;
/// What a period's misses still weigh one period later.
const KEPT: f32 = 0.9;
/// The turns after a move in which high scores may belong to the old hot set: about what it takes
/// to read a new one twice.
const STALE_TURNS: f32 = 4.0;
/// With more misses than this to an early return, a period may be a scan, which is no time to doubt
/// scores. Even a hot set as large as the tier has fewer.
const SCAN_MISSES_A_RETURN: f32 = 16.0;

#[derive(Default)]
pub(super) struct ShiftDetector {
    misses: f32,
    past_misses: f32,
    past_turns: f32,
    stale_turns_left: f32,
    may_be_scan: bool,
}

impl ShiftDetector {
    pub(super) fn count_miss(&mut self) {
        self.misses += 1.0;
    }

    /// Ends a period of so many `turns`, and says whether the hot set moved in it.
    pub(super) fn end_period(&mut self, turns: f32, period: &Evidence, past: &Evidence) -> bool {
        let misses = std::mem::take(&mut self.misses);
        let has_moved = self.past_turns > 0.0
            && is_surge(misses, self.past_misses * turns / self.past_turns, MORE_MISSES)
            && newcomers_return(period, past);
        let kept = if has_moved { 0.0 } else { KEPT };
        self.past_misses = self.past_misses * kept + misses;
        self.past_turns = self.past_turns * kept + turns;
        self.stale_turns_left = if has_moved { STALE_TURNS } else { self.stale_turns_left - turns };
        let returns: f32 = period.accesses.iter().flat_map(|bands| &bands[..EARLY_BANDS]).sum();
        self.may_be_scan = !has_moved && misses > returns * SCAN_MISSES_A_RETURN;
        has_moved
    }

    pub(super) fn are_scores_stale(&self) -> bool {
        self.stale_turns_left > 0.0 && !self.may_be_scan
    }
}

fn newcomers_return(period: &Evidence, past: &Evidence) -> bool {
    let rates = past.rates(0);
    let expected = (0..EARLY_BANDS).map(|band| rates[band] * period.waited[0][band]).sum();
    is_surge(period.accesses[0][..EARLY_BANDS].iter().sum(), expected, MORE_RETURNS)
}

/// Whether a count passes `factor` times what was expected by more than a standard deviation.
fn is_surge(count: f32, expected: f32, factor: f32) -> bool {
    count > expected * factor + (expected * factor).sqrt()
}
