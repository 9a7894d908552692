//! More small rows than memory can index, on a small SSD over an HDD. The figures are counted, not
//! timed, as those of the tiered course are.

use std::ops::Range;

use anyhow::{Context, Result};
use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::tiered::THREADS;
use super::{SMALL_VALUE_LEN, Trial, VALUE_LEN};
use crate::disk::Work;
use crate::engines::Resources;
use crate::process;
use crate::results::Table;
use crate::workload::{BlockTrace, Client, Keys, Mix, Owners, Popularity, Store, Values};

// Sizes and counts are for a million rows.
pub(super) const MEMORY_MIB: u32 = 8;
const MEASURED: u32 = 50_000;
/// About four reads for each row of the hot set.
const LONG_WARM_UP: u32 = 600_000;
/// Enough to fill the memory, where nothing has to move between the tiers.
const SHORT_WARM_UP: u32 = 50_000;
/// Owners whose rows would fill the fast tier.
const OWNERS_WARM_UP: u32 = 5000;
const OWNERS_MEASURED: u32 = 1000;
/// About seven scans for each hot owner.
const SCANS_WARM_UP: u32 = 7500;
const SCANS_MEASURED: u32 = 2500;
const SOCIAL_WARM_UP: u32 = 175_000;
/// Half warm the store up, and half are measured.
const P3_REQUESTS: u32 = 50_000;

const HOT_SET: Popularity = Popularity::Hotspot { operations: 0.95, records: 0.15 };

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
pub enum SmallWorkload {
    /// Uniform gets, with a fast tier that has room for every row.
    Fits,
    /// 95% of gets on 15% of the rows, which fit the fast tier.
    SmallHot,
    /// Gets of all 50 rows of one owner, which were written far apart.
    Neighbours,
    /// Zipf 0.99, with 50% writes.
    ZipfWrites,
    /// Gets of keys that were never written, with the rows cold.
    Absent,
    /// Scans of one owner's rows, 95% of them on 5% of the owners.
    HotScans,
    /// Zipf 0.99 over the owners: 80% gets, 15% puts, and 5% scans of one owner.
    Social,
    /// A disk's trace. Each block is a record of 1,000 bytes, and each request a scan.
    P3,
}

impl SmallWorkload {
    fn name(self) -> &'static str {
        match self {
            Self::Fits => "fits",
            Self::SmallHot => "small-hot",
            Self::Neighbours => "neighbours",
            Self::ZipfWrites => "Zipf, 50% writes",
            Self::Absent => "absent keys",
            Self::HotScans => "hot-scans",
            Self::Social => "social",
            Self::P3 => "p3",
        }
    }

    /// For a million rows.
    pub(super) fn fast_mib(self) -> u32 {
        match self {
            Self::Fits => 256,
            Self::SmallHot | Self::ZipfWrites => 32,
            Self::P3 => 25,
            Self::Neighbours | Self::Absent | Self::HotScans | Self::Social => 16,
        }
    }
}

/// One workload on one store.
struct Run<'a> {
    trial: &'a Trial,
    workload: SmallWorkload,
    store: Store<'a>,
    /// The ids that each request of the trace reads, if there is one.
    requests: &'a [Range<u32>],
}

/// What the disks did for some calls.
struct Traffic {
    slow: Work,
    fast_read_bytes: u64,
    fast_written_bytes: u64,
}

impl Trial {
    pub(super) fn small(&self, workload: SmallWorkload) -> Result<()> {
        let (fast_bytes, memory) =
            (self.scaled_mib(workload.fast_mib()), self.scaled_mib(MEMORY_MIB));
        let trace = (workload == SmallWorkload::P3).then(|| self.p3_trace()).transpose()?;
        let (keys, value_len, records) = match (workload, &trace) {
            (_, Some(BlockTrace { blocks, .. })) => {
                (Keys::Numbered(blocks), VALUE_LEN, blocks.len().try_into()?)
            }
            (SmallWorkload::Neighbours | SmallWorkload::HotScans | SmallWorkload::Social, _) => {
                (Keys::Grouped(Owners::of(self.records)), SMALL_VALUE_LEN, self.records)
            }
            _ => (Keys::Scattered, SMALL_VALUE_LEN, self.records),
        };
        let values = Values::halving(value_len);
        let unopened = process::resident_mib()?;
        let engine =
            self.contender.open(Resources { fast_bytes, memory, value_len, ..self.resources() })?;
        let opened = process::resident_mib()?;
        let store = Store::new(&*engine, values, records).with_keys(keys);
        let harness = unopened + process::resident_mib()? - opened;

        let requests = trace.as_ref().map_or(&[][..], |trace| &trace.requests);
        let run = Run { trial: self, workload, store, requests };
        run.load()?;
        run.operate()?;
        run.report(
            "peak resident memory less the harness's, MiB",
            process::peak_resident_mib()? - harness,
        )
    }

    fn p3_trace(&self) -> Result<BlockTrace> {
        BlockTrace::read(self.p3.as_ref().context("p3 needs its trace")?, self.scaled(P3_REQUESTS))
    }
}

impl Run<'_> {
    fn load(&self) -> Result<()> {
        let (rate, traffic) = self.traffic(|| self.store.load())?;
        self.report("load: puts per second, delays off", rate)?;
        self.report_writes("load: ", &traffic, self.store.records.into())
    }

    fn operate(&self) -> Result<()> {
        match self.workload {
            SmallWorkload::Fits => self.mix(Popularity::Uniform.reads(), SHORT_WARM_UP),
            SmallWorkload::SmallHot => self.mix(HOT_SET.reads(), LONG_WARM_UP),
            SmallWorkload::Neighbours => self.neighbours(),
            SmallWorkload::ZipfWrites => self.mix(Popularity::Zipf.with_updates(0.5), LONG_WARM_UP),
            SmallWorkload::Absent => {
                self.store.engine.demote_all()?;
                self.mix(Popularity::Absent.reads(), SHORT_WARM_UP)
            }
            SmallWorkload::HotScans => self.hot_scans(),
            SmallWorkload::Social => self.social(),
            SmallWorkload::P3 => self.replay(),
        }
    }

    fn mix(&self, mix: Mix, warm_up: u32) -> Result<()> {
        let operation = mix.operation(self.trial.records)?;
        if mix.updates == 0.0 {
            return self.count("get", warm_up, MEASURED, operation);
        }
        // Writes are paid for in bursts, of which a round must hold several.
        self.count("operation", warm_up, 5 * MEASURED, operation)
    }

    fn neighbours(&self) -> Result<()> {
        let owners = Owners::of(self.trial.records);
        self.count("owner's 50 gets", OWNERS_WARM_UP, OWNERS_MEASURED, |client| {
            let owner = client.random.random_range(0..owners.count);
            owners.rows_of(owner).try_for_each(|id| client.get(id))
        })
    }

    fn hot_scans(&self) -> Result<()> {
        let owners = Owners::of(self.trial.records);
        let pick = Popularity::NINETY_FIVE_ON_FIVE.picker(owners.count)?;
        self.count("scan", SCANS_WARM_UP, SCANS_MEASURED, |client| {
            let owner = pick(client);
            client.scan_all(owners.rows_of(owner))
        })
    }

    fn social(&self) -> Result<()> {
        let owners = Owners::of(self.trial.records);
        self.count("operation", SOCIAL_WARM_UP, MEASURED, owners.social(Popularity::Zipf)?)
    }

    /// One thread and one round, since a trace has an order and an end.
    fn replay(&self) -> Result<()> {
        let play = |requests: &[Range<u32>]| {
            let mut client = self.store.client();
            requests.iter().try_for_each(|ids| client.scan_all(ids.clone()))?;
            self.store.engine.settle()
        };
        let (warm_up, measured) = self.requests.split_at(self.requests.len() / 2);
        play(warm_up)?;
        let ((), traffic) = self.traffic(|| play(measured))?;
        self.report_reads("request", &traffic, measured.len() as f64)
    }

    /// Reports what a `call` costs once the store is warm. `unit` names one.
    fn count(
        &self,
        unit: &str,
        warm_up: u32,
        measured: u32,
        call: impl Fn(&mut Client<'_>) -> Result<()> + Sync,
    ) -> Result<()> {
        let Self { trial, workload, store, .. } = self;
        store.rate(THREADS, trial.scaled(warm_up), &call)?;
        let calls = trial.scaled(measured).next_multiple_of(THREADS);
        let each = |total: u64| total as f64 / f64::from(calls);
        for _ in 0..trial.rounds {
            let (updates, round) =
                (store.updates(), || self.traffic(|| store.rate(THREADS, calls, &call)));
            let (_, traffic) = if *workload == SmallWorkload::Fits {
                let meter = trial.fast_meter.as_ref().context("the fast disk has no meter")?;
                let (outcome, fast) = meter.during(round)?;
                self.report_of_ssd(&format!("SSD reads per {unit}"), each(fast.reads))?;
                outcome
            } else {
                round()?
            };
            self.report_reads(unit, &traffic, calls.into())?;
            if store.updates() > updates {
                self.report_writes("", &traffic, store.updates() - updates)?;
            }
        }
        Ok(())
    }

    /// The SSD's part is what the kernel charged this process with, less the slow disk's.
    fn traffic<T>(&self, action: impl FnOnce() -> Result<T>) -> Result<(T, Traffic)> {
        let (read, written) = (process::read_bytes()?, process::written_bytes()?);
        let (outcome, slow) = self.trial.meter()?.during(action)?;
        let fast_read_bytes = (process::read_bytes()? - read).saturating_sub(slow.read_bytes);
        let fast_written_bytes =
            (process::written_bytes()? - written).saturating_sub(slow.written_bytes);
        Ok((outcome, Traffic { slow, fast_read_bytes, fast_written_bytes }))
    }

    fn report_reads(&self, unit: &str, traffic: &Traffic, calls: f64) -> Result<()> {
        let row = format!("{}, per {unit}", self.workload.name());
        Table::SmallReads.report(&row, traffic.slow.reads as f64 / calls)?;
        let kib = traffic.fast_read_bytes as f64 / 1024.0;
        self.report_of_ssd(&format!("SSD KiB read per {unit}"), kib / calls)
    }

    fn report_writes(&self, phase: &str, traffic: &Traffic, puts: u64) -> Result<()> {
        let ratio = |bytes: u64| bytes as f64 / (puts * self.store.values.compressed_len()) as f64;
        let row = |disk| format!("{phase}{disk} bytes written per compressed byte");
        self.report_of_ssd(&row("SSD"), ratio(traffic.fast_written_bytes))?;
        self.report(&row("slow-disk"), ratio(traffic.slow.written_bytes))
    }

    fn report_of_ssd(&self, row: &str, value: f64) -> Result<()> {
        if self.trial.contender.uses_fast_disk() { self.report(row, value) } else { Ok(()) }
    }

    fn report(&self, row: &str, value: f64) -> Result<()> {
        Table::Small.report(&format!("{}: {row}", self.workload.name()), value)
    }
}
