//! `thermocline bench`

use std::time::Duration;

use anyhow::Result;
use clap::value_parser;

use crate::console;
use crate::policy::StorePolicy;
use crate::report::{Phase, Report, Section};
use crate::scratch::{ScratchOptions, ScratchStore};
use crate::units::{HumanCount, MIB, parse_percent};
use crate::workload::{Dataset, Distribution, Job, Length, Mix, Records};

const DEFAULT_FAST_SIZE: u64 = 8 * MIB;
/// How many times the default data fills the fast tier.
const DEFAULT_OVERFILL: u64 = 10;
/// The time limits are for a real HDD, on which these counts would take several minutes.
const DEFAULT_WARMUP: Length = Length::at_most(50_000, Duration::from_secs(10));
const DEFAULT_RUN: Length = Length::at_most(100_000, Duration::from_secs(10));

/// Load a temporary store, run a skewed workload on it, and check every value read
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  thermocline bench
  thermocline bench --fast /mnt/ssd --slow /mnt/hdd
  thermocline bench --records 1000000 --fast_size 100m --random_distribution hotspot:95/5

Options that fio also has keep its names and meanings. In sizes, 4k is 4096.")]
pub(crate) struct Bench {
    /// Records to load [default: ten times what the fast tier holds]
    #[arg(long, value_name = "COUNT", value_parser = value_parser!(u32).range(1..))]
    records: Option<u32>,
    #[command(flatten)]
    shape: Records,
    /// Empty the fast tier into the slow one after loading, so that every record starts cold
    #[arg(long = "demote_all", alias = "demote-all")]
    demote_all: bool,
    /// Operations for each thread before measuring [default: 50000, for 10 s at most]
    #[arg(long = "warmup_ios", alias = "warmup-ios", value_name = "COUNT")]
    warmup_ios: Option<u64>,
    /// Operations for each thread to measure [default: 100000, for 10 s at most]
    #[arg(long = "number_ios", alias = "number-ios", value_name = "COUNT")]
    #[arg(value_parser = value_parser!(u64).range(1..))]
    number_ios: Option<u64>,
    /// Threads
    #[arg(long, value_name = "COUNT", default_value_t = 1)]
    #[arg(value_parser = value_parser!(u16).range(1..=1024))]
    numjobs: u16,
    /// Keys read together by one multi_get; a list such as 1,64 measures each in turn
    #[arg(long, value_name = "KEYS", default_value = "1", value_delimiter = ',')]
    #[arg(value_parser = value_parser!(u16).range(1..))]
    iodepth: Vec<u16>,
    /// Which records are popular: random, zipf:THETA, or hotspot:95/5 for 95% of operations on 5%
    /// of the records
    #[arg(long = "random_distribution", alias = "random-distribution", value_name = "SHAPE")]
    #[arg(default_value = "zipf:0.99")]
    random_distribution: Distribution,
    /// The share of operations that read; the rest write
    #[arg(long, value_name = "PERCENT", default_value = "95", value_parser = parse_percent)]
    rwmixread: f64,
    /// The share of reads that ask for a key that was never written
    #[arg(long, value_name = "PERCENT", default_value = "5", value_parser = parse_percent)]
    absent: f64,
    /// The share of writes that delete; the rest put
    #[arg(long, value_name = "PERCENT", default_value = "0", value_parser = parse_percent)]
    deletes: f64,
    #[command(flatten)]
    policy: StorePolicy,
    #[command(flatten)]
    scratch: ScratchOptions,
}

impl Bench {
    pub(super) fn run(self) -> Result<()> {
        let fast_size = self.scratch.fast_size.unwrap_or(DEFAULT_FAST_SIZE);
        let filling = fast_size.saturating_mul(DEFAULT_OVERFILL).div_ceil(self.shape.stored_size());
        let count = self.records.map_or(filling, u64::from);
        let dataset = Dataset::new(self.shape, count, self.deletes)?;
        let policy = self.policy.for_records(fast_size / self.shape.stored_size());
        let store = self.scratch.create_with(policy, fast_size, self.shape, count)?;

        let setup = Section::new("bench")
            .row("store", store.to_string())
            .row("policy", self.policy.to_string())
            .row("data", format!("{} records: {}", HumanCount(count), self.shape))
            .row("workload", self.describe_workload());
        let phases = self.measure(&store, &dataset)?;
        console::print(Report::new(setup, phases, store.db())?.to_string())
    }

    fn measure(&self, store: &ScratchStore, dataset: &Dataset) -> Result<Vec<Phase>> {
        let db = store.db();
        let mut phases = vec![Phase::measure("load", db, || dataset.load(db))?];
        if self.demote_all {
            store.demote_all()?;
        }
        let mut job = Job::new(db, dataset, self.mix(), self.numjobs, self.shape.seed)?;
        let warmup = self.warmup_ios.map_or(DEFAULT_WARMUP, Length::exactly);
        job.run("warm-up", warmup, self.iodepth.first().map_or(1, |&depth| depth.into()))?;

        let length = self.number_ios.map_or(DEFAULT_RUN, Length::exactly);
        for &depth in &self.iodepth {
            let name = format!("run, iodepth {depth}");
            phases.push(Phase::measure(&name, db, || job.run(&name, length, depth.into()))?);
        }
        Ok(phases)
    }

    fn mix(&self) -> Mix {
        Mix {
            distribution: self.random_distribution,
            read_percent: self.rwmixread,
            absent_percent: self.absent,
        }
    }

    fn describe_workload(&self) -> String {
        let Self { random_distribution, rwmixread, absent, deletes, numjobs, .. } = self;
        format!(
            "{random_distribution}, rwmixread {rwmixread}%, absent {absent}%, deletes {deletes}%, \
             numjobs {numjobs}"
        )
    }
}
