//! Finding the hottest records of an access log, after Levandoski, Larson and Stoica (2013).
//!
//! A record's estimate is the sum of `α(1 - α)^age` over the slices in which it was seen, where the
//! latest slice has age 0. The same log and settings always give the same result.

mod backward;
mod coordinator;
mod estimates;
mod forward;
mod parallel;
#[cfg(test)]
mod tests;

/// How to go through the log. All give the same hot set, up to ties.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    /// From the start to the end.
    Forward,
    /// The same, with a share of the keys for each thread.
    ForwardByKey,
    /// The same, with a stretch of the log for each thread.
    ForwardByTime,
    /// From the end, until older slices cannot change the outcome.
    Backward,
    /// The same, with a share of the keys for each thread.
    BackwardParallel,
}

/// What to look for.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// How many records are hot.
    pub top: usize,
    /// The weight of the latest slice, between 0 and 1.
    pub alpha: f64,
    /// For the parallel algorithms. The caller's thread is one of them.
    pub threads: usize,
}

/// What a log knows a record by: a number, or the hash of its key.
pub trait RecordId: Copy + Ord + Into<u64> + Send + Sync {}

impl<K: Copy + Ord + Into<u64> + Send + Sync> RecordId for K {}

/// What was found, and at what cost.
#[derive(Clone, Debug, PartialEq)]
pub struct Classified<K> {
    /// Each hot record with its estimate, highest first. The backward algorithms give a lower bound
    /// on it. Either is above zero.
    pub hot: Vec<(K, f64)>,
    /// A slice that several threads read counts once.
    pub slices_read: usize,
    /// The most estimates held at once, by all threads together.
    pub peak_entries: usize,
}

/// `log` is its slices, oldest first, and fewer than 2^32.
pub fn classify<K: RecordId>(
    log: &[impl AsRef<[K]>],
    algorithm: Algorithm,
    settings: Settings,
) -> Classified<K> {
    if settings.top == 0 {
        return Classified { hot: Vec::new(), slices_read: 0, peak_entries: 0 };
    }
    let log: Vec<&[K]> = log.iter().map(AsRef::as_ref).collect();
    let alone = Settings { threads: 1, ..settings };
    let together = Settings { threads: settings.threads.max(1), ..settings };
    match algorithm {
        Algorithm::Forward => forward::by_key(&log, alone),
        Algorithm::ForwardByKey => forward::by_key(&log, together),
        Algorithm::ForwardByTime => forward::by_time(&log, together),
        Algorithm::Backward => coordinator::search(&log, alone),
        Algorithm::BackwardParallel => coordinator::search(&log, together),
    }
}

/// The `top` highest, in order. Ties go to the lower id, so that the order of a table is no matter.
fn hottest<K: RecordId>(mut records: Vec<(K, f64)>, top: usize) -> Vec<(K, f64)> {
    let order = |a: &(K, f64), b: &(K, f64)| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0));
    if top < records.len() {
        records.select_nth_unstable_by(top, order);
        records.truncate(top);
    }
    records.sort_unstable_by(order);
    records
}

/// Keeps a weight from underflowing, for zero stands for a record that was never seen.
fn above_zero(weight: f64) -> f64 {
    weight.max(f64::MIN_POSITIVE)
}
