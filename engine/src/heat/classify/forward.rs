//! The forward algorithms, which read the whole log and hold an estimate for every record in it.

use std::iter;
use std::ops::Range;

use super::estimates::{Estimated, Estimates};
use super::parallel::{self, Partition};
use super::{Classified, RecordId, Settings, above_zero, hottest};

/// Each thread reads every slice, and estimates its own records.
pub(super) fn by_key<K: RecordId>(log: &[&[K]], settings: Settings) -> Classified<K> {
    let scan = Scan::new(log, settings.alpha);
    let shares =
        parallel::each(Partition::all(settings.threads), |share| scan.run(0..log.len(), share));
    let records = shares.concat();
    let peak_entries = records.len();
    Classified { hot: hottest(records, settings.top), slices_read: log.len(), peak_entries }
}

/// Each thread reads a stretch of the log. An estimate is a sum, so the parts add up.
pub(super) fn by_time<K: RecordId>(log: &[&[K]], settings: Settings) -> Classified<K> {
    let scan = Scan::new(log, settings.alpha);
    let start = |thread: usize| log.len() * thread / settings.threads;
    let stretches = (0..settings.threads).flat_map(|thread| {
        Partition::all(1).map(move |everything| (start(thread)..start(thread + 1), everything))
    });
    let parts = parallel::each(stretches, |(slices, everything)| scan.run(slices, everything));
    let peak_entries = parts.iter().map(Vec::len).sum();

    let mut sums = Estimates::new();
    for (id, estimate) in parts.into_iter().flatten() {
        match sums.get_mut(id) {
            Some(sum) => sum.estimate += estimate,
            None => sums.insert(Estimated { id, estimate, slice: 0 }),
        }
    }
    let records = sums.iter().map(|sum| (sum.id, sum.estimate)).collect();
    Classified { hot: hottest(records, settings.top), slices_read: log.len(), peak_entries }
}

struct Scan<'a, K> {
    log: &'a [&'a [K]],
    alpha: f64,
    /// What is left of an estimate after each number of slices.
    decay: Vec<f64>,
}

impl<'a, K: RecordId> Scan<'a, K> {
    fn new(log: &'a [&'a [K]], alpha: f64) -> Self {
        let powers = iter::successors(Some(1.0), |left| Some(above_zero(left * (1.0 - alpha))));
        Self { log, alpha, decay: powers.take(log.len()).collect() }
    }

    /// The estimates that these slices give, decayed to the end of the log.
    fn run(&self, slices: Range<usize>, mut share: Partition<K>) -> Vec<(K, f64)> {
        let mut estimates = Estimates::new();
        for index in slices {
            let slice = index as u32;
            for &id in share.select(self.log[index]) {
                match estimates.get_mut(id) {
                    Some(entry) => {
                        // Within one slice nothing is added and nothing decays.
                        let added = self.alpha * f64::from(entry.slice != slice);
                        entry.estimate =
                            added + entry.estimate * self.decay[(slice - entry.slice) as usize];
                        entry.slice = slice;
                    }
                    None => estimates.insert(Estimated { id, estimate: self.alpha, slice }),
                }
            }
        }
        let at_the_end = |entry: &Estimated<K>| {
            entry.estimate * self.decay[self.log.len() - 1 - entry.slice as usize]
        };
        estimates.iter().map(|entry| (entry.id, above_zero(at_the_end(entry)))).collect()
    }
}
