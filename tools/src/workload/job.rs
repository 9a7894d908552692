//! Threads that draw operations at random and run them on a dataset.

use std::sync::OnceLock;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use indicatif::ProgressBar;
use rand::{RngExt, SeedableRng};
use thermocline::Db;

use super::Random;
use super::client::Client;
use super::dataset::Dataset;
use super::distribution::{Distribution, Picker};
use crate::report::Tally;
use crate::{interrupt, progress};

/// Which operations a job draws.
#[derive(Clone, Copy)]
pub(crate) struct Mix {
    pub(crate) distribution: Distribution,
    pub(crate) read_percent: f64,
    /// Of the reads.
    pub(crate) absent_percent: f64,
}

/// When each thread stops.
#[derive(Clone, Copy)]
pub(crate) struct Length {
    operations: u64,
    time: Duration,
}

impl Length {
    pub(crate) const fn exactly(operations: u64) -> Self {
        Self { operations, time: Duration::MAX }
    }

    pub(crate) const fn at_most(operations: u64, time: Duration) -> Self {
        Self { operations, time }
    }
}

pub(crate) struct Job<'a> {
    db: &'a Db,
    dataset: &'a Dataset,
    mix: Mix,
    picker: Picker,
    threads: u16,
    /// Seeds each thread of each run afresh, so that no run repeats the warm-up's requests.
    seeds: Random,
}

/// What the threads of one run share.
struct Run {
    length: Length,
    depth: usize,
    bar: ProgressBar,
    /// The first failure, which stops every thread. Later ones may be mere echoes of it.
    failure: OnceLock<anyhow::Error>,
}

impl<'a> Job<'a> {
    pub(crate) fn new(
        db: &'a Db,
        dataset: &'a Dataset,
        mix: Mix,
        threads: u16,
        seed: u64,
    ) -> Result<Self> {
        let picker = Picker::new(mix.distribution, dataset.count)?;
        Ok(Self { db, dataset, mix, picker, threads, seeds: Random::seed_from_u64(seed) })
    }

    /// Runs all the threads, each gathering `depth` reads into one call.
    pub(crate) fn run(&mut self, label: &str, length: Length, depth: usize) -> Result<Tally> {
        let bar = progress::bar(label, length.operations.saturating_mul(self.threads.into()));
        let run = Run { length, depth, bar, failure: OnceLock::new() };
        let randoms: Vec<_> = (0..self.threads).map(|_| self.seeds.fork()).collect();
        let mut total = Tally::new()?;
        thread::scope(|scope| -> Result<()> {
            let (job, run) = (&*self, &run);
            let spawn = |random| {
                let work = move || run.note_failure(job.work(run, random));
                let thread = thread::Builder::new().name("job".into()).spawn_scoped(scope, work);
                run.note_failure(thread.context("cannot start a thread"))
            };
            for thread in randoms.into_iter().map_while(spawn).collect::<Vec<_>>() {
                if let Some(tally) = thread.join().map_err(|_| anyhow!("a thread panicked"))? {
                    total.add(&tally)?;
                }
            }
            Ok(())
        })?;
        run.failure.into_inner().map_or(Ok(total), Err)
    }

    fn work(&self, run: &Run, mut random: Random) -> Result<Tally> {
        let mut client = Client::new(self.db, self.dataset.records)?;
        let mut reads = Vec::with_capacity(run.depth);
        let start = Instant::now();
        for step in 0..run.length.operations {
            interrupt::check()?;
            if run.failure.get().is_some() || start.elapsed() > run.length.time {
                break;
            }
            if random.random_bool(self.mix.read_percent / 100.0) {
                reads.push(self.pick_to_read(&mut random));
            } else {
                self.dataset.write(&mut client, self.picker.pick(&mut random))?;
            }
            if reads.len() == run.depth {
                self.dataset.read(&mut client, &reads)?;
                reads.clear();
            }
            progress::count(&run.bar, step);
        }
        if !reads.is_empty() {
            self.dataset.read(&mut client, &reads)?;
        }
        Ok(client.finish())
    }

    fn pick_to_read(&self, random: &mut Random) -> u64 {
        if random.random_bool(self.mix.absent_percent / 100.0) {
            // A new key each time, so that only the filters can spare the slow tier.
            random.random_range(self.dataset.count..u64::MAX)
        } else {
            self.picker.pick(random)
        }
    }
}

impl Run {
    fn note_failure<T>(&self, outcome: Result<T>) -> Option<T> {
        outcome.map_err(|error| self.failure.get_or_init(|| error)).ok()
    }
}
