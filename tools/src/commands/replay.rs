//! `thermocline replay`

use std::ops::Range;

use anyhow::Result;
use clap::value_parser;
use thermocline::{Db, Options};

use crate::datagen::RecordGenerator;
use crate::driver::{FastTierOccupancy, RangeReplay, SpooledTrace};
use crate::measure::{self, OpStats, Phase};
use crate::policy::StorePolicy;
use crate::report::Section;
use crate::scratch::{DEFAULT_OVERFILL, MIN_SIZE, ScratchOptions, ScratchStore};
use crate::store_stats;
use crate::terminal::console;
use crate::trace::{RangeOptions, RangeTrace, RequestKind, TraceOptions, Warmup};
use crate::units::{HumanCount, MIB, counted, ratio};

/// Run an access trace on a temporary store, and check every value read
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  thermocline replay requests.txt.xz
  thermocline replay access.csv --key-column url --bs 4k --fast_size 100m
  thermocline replay disk.lis --ranges --warmup 100000 --fast_size 100m

The store starts empty, and a get of a key that it lacks inserts that key. With --ranges every
record is loaded first, and each read is one scan.")]
pub(crate) struct Replay {
    #[command(flatten)]
    trace: TraceOptions,
    /// Stop after this many requests
    #[arg(long = "requests", alias = "limit", value_name = "COUNT")]
    #[arg(value_parser = value_parser!(u64).range(1..))]
    limit: Option<u64>,
    #[command(flatten)]
    warmup: Warmup,
    #[command(flatten)]
    shape: RecordGenerator,
    #[command(flatten)]
    policy: StorePolicy,
    #[command(flatten)]
    scratch: ScratchOptions,
    #[command(flatten)]
    ranges: RangeOptions,
}

impl Replay {
    pub(super) fn run(self) -> Result<()> {
        let limit = self.limit.unwrap_or(u64::MAX);
        match self.ranges.ranges {
            true => self.run_ranges(&self.ranges.read(&self.trace, limit, 1)?),
            false => self.run_keys(limit),
        }
    }

    fn run_keys(&self, limit: u64) -> Result<()> {
        let mut trace = self.trace.open()?;
        let setup = Section::new("replay").row("trace", trace.to_string());
        let mut spooled = SpooledTrace::of(&mut trace, limit)?;
        // A decompressor's window would count towards the run's peak memory.
        drop(trace);

        let requests = spooled.requests();
        self.warmup.check(requests)?;
        let setup = setup.row("requests", spooled.to_string());
        let (store, setup) = self.create(self.shape, spooled.keys(), setup)?;
        let db = store.db();
        let (phase, occupancy) = self.measure(db, requests, |label, steps, occupancy| {
            spooled.replay(db, self.shape, label, steps, occupancy)
        })?;
        let hits = format!("{:.2}% of gets{}", 100.0 * phase.hit_ratio(), residents(&occupancy));
        let run = phase.section().row("hit ratio", hits).rows([self.costs(&phase, requests)]);
        report(db, &[setup, run])
    }

    fn run_ranges(&self, trace: &RangeTrace) -> Result<()> {
        let requests = trace.requests.len() as u64;
        self.warmup.check(requests)?;
        let writes = trace.requests.iter().filter(|it| it.operation == RequestKind::Put).count();
        let [scans, writes] = [requests - writes as u64, writes as u64].map(HumanCount);
        let setup = Section::new("replay")
            .row("trace", trace.origin.clone())
            .row("requests", format!("{scans} scans, {writes} writes"));
        let shape = RecordGenerator { is_ordered: true, ..self.shape };
        let (store, setup) = self.create(shape, trace.records.count().into(), setup)?;
        let (db, mut replay) = (store.db(), RangeReplay::new(trace, shape));
        let load = Phase::measure("load", db, || replay.load(db))?;
        let (phase, occupancy) = self.measure(db, requests, |label, steps, occupancy| {
            replay.replay(db, label, steps, occupancy)
        })?;
        let (label, costs) = self.costs(&phase, requests);
        let run = phase.section().row(label, costs + &residents(&occupancy));
        report(db, &[setup, load.section(), run])
    }

    /// An empty store for so many records. It is described in `setup`.
    fn create(
        &self,
        shape: RecordGenerator,
        keys: u64,
        setup: Section,
    ) -> Result<(ScratchStore, Section)> {
        let share = keys.saturating_mul(shape.stored_size()) / DEFAULT_OVERFILL;
        let least = MIN_SIZE.max(shape.least_fast_size());
        let fast_size = self.scratch.fast_size.unwrap_or(share.max(least).next_multiple_of(MIB));
        let policy = self.policy.for_records(fast_size / shape.stored_size());
        let store =
            self.scratch.create(Options::new().policy(policy), fast_size, &[(shape, keys)])?;
        let setup = setup
            .rows(self.warmup.row())
            .row("store", store.to_string())
            .row("policy", self.policy.to_string())
            .row("data", format!("{}: {shape}", counted(keys, "record")));
        Ok((store, setup))
    }

    /// Has `replay` run the warm-up, and then measures the rest of the `requests`.
    fn measure(
        &self,
        db: &Db,
        requests: u64,
        mut replay: impl FnMut(&str, Range<u64>, &mut FastTierOccupancy) -> Result<OpStats>,
    ) -> Result<(Phase, FastTierOccupancy)> {
        let (warmup, mut occupancy) = (self.warmup.requests, FastTierOccupancy::default());
        replay("warm up", 0..warmup, &mut FastTierOccupancy::default())?;
        let phase = Phase::measure("run", db, || replay("run", warmup..requests, &mut occupancy))?;
        Ok((phase, occupancy))
    }

    fn costs(&self, phase: &Phase, requests: u64) -> (&'static str, String) {
        let each = |counter| ratio(phase.growth(counter), requests - self.warmup.requests);
        let (slow, fast) = (each(|s| s.slow.io.reads), each(|s| s.fast.io.reads));
        ("per request", format!("{slow:.4} slow-tier reads and {fast:.4} fast-tier reads"))
    }
}

fn residents(occupancy: &FastTierOccupancy) -> String {
    occupancy.mean().map_or_else(String::new, |mean| {
        format!(", with a mean of {} records on the full fast tier", HumanCount(mean))
    })
}

/// Prints `sections`, and the state in which the store has settled.
fn report(db: &Db, sections: &[Section]) -> Result<()> {
    measure::settle(db)?;
    let state = store_stats::final_state(&db.stats(), measure::peak_resident());
    let sections: String = sections.iter().map(|section| format!("{section}\n")).collect();
    console::print(sections + &state)
}
