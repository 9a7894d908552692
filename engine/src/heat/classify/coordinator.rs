//! The backward algorithms' search for the threshold that parts hot from cold.
//!
//! In each round the workers read further back, and each reports the threshold of its own top K/N.
//! The true one lies between theirs. The coordinator closes in on it by asking for counts, and stops
//! once only K records can reach it. With one worker, that is the serial algorithm.
//!
//! The workers keep in step, so one whose share has few records does not read the whole log.

use super::backward::{BackwardScan, slack};
use super::parallel::{self, Partition};
use super::{Classified, RecordId, Settings, hottest};

/// Estimates that differ by less than this part of the threshold are tied. Without such a limit,
/// two records with the same history would have the whole log read.
pub(super) const TIE: f64 = 1e-9;
/// The threshold need only be found to within this part of the slack in the bounds.
const PRECISION: f64 = 1.0 / 16.0;

pub(super) fn search<K: RecordId>(log: &[&[K]], settings: Settings) -> Classified<K> {
    let Settings { top, alpha, threads } = settings;
    let mut workers: Vec<_> =
        Partition::all(threads).map(|share| BackwardScan::new(log, alpha, share)).collect();
    // Zero, or a value that at least `top` lower bounds reach.
    let mut threshold = 0.0;
    let (mut depth, mut entries, mut peak_entries) = (0, 0, 0);

    while depth < log.len() {
        depth = next_depth(log, depth, entries.max(top));
        let local_thresholds = parallel::each(&mut workers, |worker| {
            worker.tighten(depth, threshold);
            worker.local_threshold(top.div_ceil(threads))
        });
        entries = workers.iter().map(BackwardScan::entries).sum();
        peak_entries = entries.max(peak_entries);

        let slack = slack(alpha, depth);
        let lowest = local_thresholds.iter().copied().fold(f64::INFINITY, f64::min);
        let highest = local_thresholds.iter().copied().fold(0.0, f64::max);
        threshold = bisect(lowest.max(threshold), highest, slack * PRECISION, |trial| {
            workers.iter().map(|worker| worker.lower_count(trial)).sum::<usize>() >= top
        });

        let contenders: usize = workers.iter().map(|worker| worker.upper_count(threshold)).sum();
        let unseen_are_cold = slack < threshold;
        if unseen_are_cold && (contenders == top || slack < threshold * TIE) {
            break;
        }
    }
    let records = workers.iter().flat_map(|worker| worker.report(threshold)).collect();
    Classified { hot: hottest(records, top), slices_read: depth, peak_entries }
}

/// Where the next round ends. A round visits every entry, so it reads at least as many `accesses`;
/// and rounds grow with the depth, so that a long search takes few.
fn next_depth<K>(log: &[&[K]], depth: usize, accesses: usize) -> usize {
    let (mut next, mut read) = (depth, 0);
    while next < log.len() && (read < accesses || next - depth < depth / 16) {
        next += 1;
        read += log[log.len() - next].len();
    }
    next
}

/// The highest value up to `high` that `is_reached`, to within `precision`; failing any, `low`.
fn bisect(mut low: f64, mut high: f64, precision: f64, is_reached: impl Fn(f64) -> bool) -> f64 {
    while high - low > precision {
        let middle = low.midpoint(high);
        if middle == low || middle == high {
            break;
        }
        if is_reached(middle) { low = middle } else { high = middle }
    }
    low
}
