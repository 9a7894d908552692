//! Finding the hottest records of an access log.
//!
//! A record's estimate is the sum of `α(1 - α)^age` over the slices in which it was seen.

use std::collections::BTreeMap;
use std::hash::Hash;

/// How to go through the log. All give the same hot set, up to ties.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    /// From the end.
    Backward,
}

/// What to look for.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// How many records are hot.
    pub top: usize,
    /// The weight of the latest slice.
    pub alpha: f64,
    /// For the parallel algorithms.
    pub threads: usize,
}

/// What was found.
#[derive(Clone, Debug)]
pub struct Classified<K> {
    /// Each hot record with its estimate, or with a lower bound on it that is above zero.
    pub hot: Vec<(K, f64)>,
}

/// `log` is its slices, oldest first.
pub fn classify<K: Copy + Ord + Hash + Send + Sync>(
    log: &[Vec<K>],
    _: Algorithm,
    settings: Settings,
) -> Classified<K> {
    let mut seen = BTreeMap::<K, (f64, usize)>::new();
    for (age, slice) in (1..).zip(log.iter().rev()) {
        for &key in slice {
            let (estimate, last_counted) = seen.entry(key).or_default();
            if std::mem::replace(last_counted, age) != age {
                *estimate += settings.alpha * (1.0 - settings.alpha).powi(age as i32 - 1);
            }
        }
    }
    let mut hot: Vec<_> = seen.into_iter().map(|(key, (estimate, _))| (key, estimate)).collect();
    hot.sort_by(|a, b| b.1.total_cmp(&a.1));
    hot.truncate(settings.top);
    Classified { hot }
}
