//! A worker of the backward algorithms. It reads the log from its end for one share of the records.
//!
//! What it has summed for a record is a lower bound on the estimate. Adding the *slack*, which is
//! the weight of all the unread slices, gives an upper bound.

use super::estimates::{Estimated, Estimates};
use super::parallel::Partition;
use super::{RecordId, above_zero};

pub(super) struct BackwardScan<'a, K> {
    log: &'a [&'a [K]],
    alpha: f64,
    share: Partition<K>,
    candidates: Estimates<K>,
    /// The candidates' lower bounds, side by side so that counting them is quick.
    lower_bounds: Vec<f64>,
    slices_read: usize,
}

/// The most that the slices before the latest `slices_read` can add to an estimate.
pub(super) fn slack(alpha: f64, slices_read: usize) -> f64 {
    (1.0 - alpha).powf(slices_read as f64)
}

impl<'a, K: RecordId> BackwardScan<'a, K> {
    pub(super) fn new(log: &'a [&'a [K]], alpha: f64, share: Partition<K>) -> Self {
        let candidates = Estimates::new();
        Self { log, alpha, share, candidates, lower_bounds: Vec::new(), slices_read: 0 }
    }

    /// Tightens the bounds by reading until `depth` slices have been read. It forgets, and does not
    /// admit, records that cannot reach `threshold`.
    pub(super) fn tighten(&mut self, depth: usize, threshold: f64) {
        let slack_so_far = slack(self.alpha, self.slices_read);
        self.candidates.retain(|lower| lower + slack_so_far >= threshold);
        for age in self.slices_read..depth {
            let (slice, unread) = ((self.log.len() - 1 - age) as u32, slack(self.alpha, age));
            let (weight, admits) = (above_zero(self.alpha * unread), unread >= threshold);
            for &id in self.share.select(self.log[slice as usize]) {
                match self.candidates.get_mut(id) {
                    Some(entry) => {
                        entry.estimate += weight * f64::from(entry.slice != slice);
                        entry.slice = slice;
                    }
                    None if admits => {
                        self.candidates.insert(Estimated { id, estimate: weight, slice })
                    }
                    None => {}
                }
            }
        }
        self.slices_read = depth;
        self.lower_bounds.clear();
        self.lower_bounds.extend(self.candidates.iter().map(|entry| entry.estimate));
    }

    /// The lowest lower bound among its `top` best, or zero if it has fewer. `top` is at least 1.
    pub(super) fn local_threshold(&mut self, top: usize) -> f64 {
        match self.lower_bounds.len().checked_sub(top) {
            Some(rank) => *self.lower_bounds.select_nth_unstable_by(rank, f64::total_cmp).1,
            None => 0.0,
        }
    }

    /// The candidates that are sure to reach `threshold`.
    pub(super) fn lower_count(&self, threshold: f64) -> usize {
        self.lower_bounds.iter().filter(|&&lower| lower >= threshold).count()
    }

    /// The candidates that may yet reach it.
    pub(super) fn upper_count(&self, threshold: f64) -> usize {
        let slack = slack(self.alpha, self.slices_read);
        self.lower_bounds.iter().filter(|&&lower| lower + slack >= threshold).count()
    }

    pub(super) fn entries(&self) -> usize {
        self.candidates.len()
    }

    /// The records that are sure to reach `threshold`, with their lower bounds.
    pub(super) fn report(&self, threshold: f64) -> impl Iterator<Item = (K, f64)> {
        let records = self.candidates.iter().map(|entry| (entry.id, entry.estimate));
        records.filter(move |&(_, lower)| lower >= threshold)
    }
}
