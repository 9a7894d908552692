//! The engine's classifiers, timed and set side by side.

use std::collections::HashSet;
use std::num::NonZero;
use std::thread;
use std::time::{Duration, Instant};

use clap::ValueEnum;
use rand::distr::Bernoulli;
use rand::{RngExt, SeedableRng};
use thermocline::internals::classify::{self, Classified, Settings};

use crate::datagen::Random;
use crate::report::table;
use crate::terminal::progress;
use crate::units::{HumanCount, human_duration, ratio};

/// The published settings.
pub(crate) const ALPHA: f64 = 0.05;
pub(crate) const SLICE: usize = 10_000;

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Algorithm {
    /// One pass over the whole log
    Forward,
    /// The same, with a share of the keys for each thread
    #[value(alias = "forward-parallel-key")]
    ForwardParallel,
    /// The same, with a stretch of the log for each thread
    ForwardParallelTime,
    /// From the end, until older slices cannot change the outcome
    Backward,
    /// The same, with a share of the keys for each thread
    BackwardParallel,
}

/// What one algorithm found, and how long it took.
pub(crate) struct ClassifierRun {
    pub(crate) algorithm: String,
    pub(crate) time: Duration,
    pub(crate) found: Classified<u32>,
}

impl Algorithm {
    pub(crate) fn run(self, log: &[impl AsRef<[u32]>], settings: Settings) -> ClassifierRun {
        let name = self.to_possible_value().map(|value| value.get_name().to_owned());
        let name = name.unwrap_or_default();
        let _spinner = progress::spinner(name.clone());
        let algorithm = match self {
            Self::Forward => classify::Algorithm::Forward,
            Self::ForwardParallel => classify::Algorithm::ForwardByKey,
            Self::ForwardParallelTime => classify::Algorithm::ForwardByTime,
            Self::Backward => classify::Algorithm::Backward,
            Self::BackwardParallel => classify::Algorithm::BackwardParallel,
        };
        let start = Instant::now();
        let found = classify::classify(log, algorithm, settings);
        ClassifierRun { algorithm: name, time: start.elapsed(), found }
    }
}

impl ClassifierRun {
    pub(crate) fn hot_set(&self) -> HashSet<u32> {
        self.found.hot.iter().map(|&(id, _)| id).collect()
    }

    /// So it is when they were all seen in every slice.
    pub(crate) fn is_all_tied(&self) -> bool {
        matches!(self.found.hot[..], [(_, first), .., (_, last)] if first <= last)
    }
}

pub(crate) fn cores() -> usize {
    thread::available_parallelism().map_or(1, NonZero::get)
}

/// Keeps each access by chance. A slice still stands for the same stretch of time.
pub(crate) fn sample(log: &[&[u32]], rate: f64, seed: u64) -> anyhow::Result<Vec<Vec<u32>>> {
    // The same seed may have generated the log, whose draws must not decide what is kept.
    let (mut random, chance) = (Random::seed_from_u64(!seed), Bernoulli::new(rate)?);
    let thin = |slice: &&[u32]| slice.iter().copied().filter(|_| random.sample(chance)).collect();
    Ok(log.iter().map(thin).collect())
}

/// A table that measures each run against the first.
pub(crate) fn compare(runs: &[ClassifierRun]) -> String {
    let Some(first) = runs.first() else { return String::new() };
    let hot_set = first.hot_set();
    let header = ["algorithm", "time", "speed-up", "slices read", "peak entries", "same hot keys"];
    let rows = runs.iter().map(|run| {
        let differing = run.hot_set().difference(&hot_set).count() as u64;
        vec![
            run.algorithm.clone(),
            human_duration(run.time),
            format!("{:.1}", first.time.div_duration_f64(run.time)),
            HumanCount(run.found.slices_read as u64).to_string(),
            HumanCount(run.found.peak_entries as u64).to_string(),
            format!("{:.3}%", 100.0 - 100.0 * ratio(differing, hot_set.len() as u64)),
        ]
    });
    let table = table([header.map(String::from).to_vec()].into_iter().chain(rows));
    format!("against {}\n{table}", first.algorithm)
}
