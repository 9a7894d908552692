//! `thermocline crashtest`

use std::num::NonZero;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Result, anyhow};
use clap::{ArgGroup, value_parser};

use crate::crashtest::simulated::{
    CRASHES_PER_SEED, FaultCounts, crash_at_every_request, fail_every_request, run_seed,
};
use crate::crashtest::{SimConfig, kill, summary, threaded};
use crate::scratch::ScratchOptions;
use crate::terminal::exit::Failure;
use crate::terminal::{console, progress};
use crate::units::HumanCount;

/// Crash the engine, again and again, and verify that it loses nothing
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  thermocline crashtest --seeds 100
  thermocline crashtest --seed 17
  thermocline crashtest --crash-every-io --s3
  thermocline crashtest --threads --seeds 100
  thermocline crashtest --kill --fast /mnt/ssd --slow /mnt/hdd

Without --kill the disks are simulated, and without --threads too a seed always does the same. A
broken promise gives exit code 3.")]
#[command(group = ArgGroup::new("real").multiple(true).requires("kill")
    .args(["kills", "fast", "slow", "directory", "fast_size", "slow_size", "memory"])
    .conflicts_with_all(["seeds", "first_seed", "crash_every_io", "fail_every_io", "threads"]))]
#[command(group = ArgGroup::new("walk").args(["crash_every_io", "fail_every_io"]))]
#[command(mut_arg("fast_size", |arg| arg.help("The fast tier's capacity [default: 2m]")))]
pub(crate) struct Crashtest {
    /// How many seeds to run, each with 100 crashes, or with --threads 2,000 commits
    #[arg(long, value_name = "COUNT", default_value_t = 20, value_parser = value_parser!(u64).range(1..))]
    seeds: u64,
    /// The first of those seeds
    #[arg(long, value_name = "SEED", default_value_t = 0)]
    first_seed: u32,
    /// Run just this seed, and list its crashes
    #[arg(long, conflicts_with_all = ["seeds", "first_seed"])]
    seed: Option<u64>,
    /// Walk a short workload, and crash at every single request
    #[arg(long, group = "mode", conflicts_with_all = ["seeds", "first_seed"])]
    crash_every_io: bool,
    /// Walk a short workload, and fail every single read, write and sync once
    #[arg(long, group = "mode", conflicts_with_all = ["seeds", "first_seed"])]
    fail_every_io: bool,
    /// With either of those two, take only one request in so many
    #[arg(long, value_name = "COUNT", requires = "walk")]
    stride: Option<NonZero<usize>>,
    /// Race writers, readers and background work on real threads, and check every read
    #[arg(long, group = "mode")]
    threads: bool,
    /// Simulate a bucket as the slow tier, where failed requests can still land much later
    #[arg(long, conflicts_with = "kill")]
    s3: bool,
    /// Send SIGKILL to a writer on real files, and verify every write that it acknowledged
    #[arg(long, group = "mode", conflicts_with_all = ["seeds", "first_seed"])]
    kill: bool,
    /// How many times to kill it
    #[arg(long, value_name = "COUNT", default_value_t = 20, value_parser = value_parser!(u64).range(1..))]
    kills: u64,
    #[command(flatten)]
    store: ScratchOptions,
}

impl Crashtest {
    pub(super) fn run(self) -> Result<()> {
        let seed = self.seed.unwrap_or_default();
        if self.kill {
            return console::print(kill::run(&self.store, self.kills, seed)?.to_string());
        }
        if self.threads {
            return console::print(self.run_threads()?.report().to_string());
        }
        let config = SimConfig { seed, in_bucket: self.s3 };
        let stride = self.stride.map_or(1, NonZero::get);
        let (survived, faults) = if self.crash_every_io {
            let bar = progress::bar("crashing", 0);
            (
                "crashes",
                verdict(config, "--crash-every-io ", || {
                    crash_at_every_request(config, stride, &bar)
                })?,
            )
        } else if self.fail_every_io {
            let bar = progress::bar("failing", 0);
            (
                "failed requests",
                verdict(config, "--fail-every-io ", || fail_every_request(config, stride, &bar))?,
            )
        } else if self.seed.is_some() {
            let list = |crash: std::fmt::Arguments<'_>| drop(console::print(format!("{crash}\n")));
            ("crashes", verdict(config, "", || run_seed(config, list))?)
        } else {
            ("crashes", self.run_seeds()?)
        };
        let rows = faults
            .by_phase()
            .map(|(phase, count)| (phase, format!("{:>9}", HumanCount(count).to_string())));
        console::print(summary(faults.total(), survived).rows(rows).to_string())
    }

    /// One seed at a time, since each has more threads than most machines have cores.
    fn run_threads(&self) -> Result<threaded::Tally> {
        let (first, count) = self.seed.map_or((self.first_seed.into(), self.seeds), |it| (it, 1));
        let (bar, mut tally) = (progress::bar("racing", count), threaded::Tally::default());
        for number in 0..count {
            let config = SimConfig { seed: first.wrapping_add(number), in_bucket: self.s3 };
            tally.add(&verdict(config, "--threads ", || threaded::run_seed(config))?);
            bar.inc(1);
        }
        Ok(tally)
    }

    /// Shares the seeds among the cores, and stops at the first that fails.
    fn run_seeds(&self) -> Result<FaultCounts> {
        let bar = progress::bar("crashing", self.seeds.saturating_mul(CRASHES_PER_SEED));
        let started = AtomicU64::new(0);
        let work = || {
            let mut faults = FaultCounts::default();
            while let number = started.fetch_add(1, Ordering::Relaxed)
                && number < self.seeds
            {
                let config =
                    SimConfig { seed: u64::from(self.first_seed) + number, in_bucket: self.s3 };
                let survived = verdict(config, "", || run_seed(config, |_| bar.inc(1)));
                faults
                    .add(&survived.inspect_err(|_| started.store(self.seeds, Ordering::Relaxed))?);
            }
            Ok(faults)
        };
        std::thread::scope(|scope| {
            let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
            let threads: Vec<_> = (0..cores).map(|_| scope.spawn(work)).collect();
            threads.into_iter().try_fold(FaultCounts::default(), |mut sum, thread| {
                let faults: Result<FaultCounts> =
                    thread.join().map_err(|_| anyhow!("a thread panicked"))?;
                sum.add(&faults?);
                Ok(sum)
            })
        })
    }
}

/// A panic in the engine is a failure like any other, and needs its seed as much.
fn verdict<T>(config: SimConfig, mode: &str, test: impl FnOnce() -> Result<T>) -> Result<T> {
    let outcome = catch_unwind(AssertUnwindSafe(test))
        .unwrap_or_else(|_| Err(anyhow!("the engine panicked")));
    let (seed, s3) = (config.seed, if config.in_bucket { "--s3 " } else { "" });
    outcome.map_err(|error| {
        Failure::Damage(format!(
            "{error:#}\nreplay it with: thermocline crashtest {s3}{mode}--seed {seed}"
        ))
        .into()
    })
}
