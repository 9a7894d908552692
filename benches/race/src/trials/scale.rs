//! What an operation, a record and a recovery cost Thermocline, to compare between two sizes.

use std::time::Instant;

use anyhow::Result;

use super::tiered::THREADS;
use super::{SMALL_VALUE_LEN, SmallWorkload, TieredMix, Trial, VALUE_LEN, small};
use crate::engines::{Resources, thermocline};
use crate::process;
use crate::results::Table;
use crate::workload::{Keys, Owners, Popularity, Store, Values};

/// Five accesses for each hot record.
const WARM_UP: u32 = 250_000;
/// At either size.
const MEASURED: u32 = 300_000;
/// About five scans and seventy gets for each hot owner.
const ROWS_WARM_UP: u32 = 100_000;
/// At either size.
const ROWS_MEASURED: u32 = 100_000;

impl Trial {
    pub(super) fn at_scale(&self) -> Result<()> {
        let db = thermocline::open(self.resources())?;
        let store = Store::new(&db, Values::halving(VALUE_LEN), self.records);
        self.costs(Table::Scale, "load", self.records, || store.load())?;
        let (name, mix) = TieredMix::HotspotWrites.describe();
        store.rate_of(mix, THREADS, self.scaled(WARM_UP))?;
        for _ in 0..self.rounds {
            self.costs(Table::Scale, name, MEASURED, || store.rate_of(mix, THREADS, MEASURED))?;
        }

        let stats = db.stats();
        let hot = (stats.memory.index + stats.memory.heat) as f64 / stats.fast.records as f64;
        Table::Scale.report("memory per fast-tier record, bytes", hot)?;
        let cold = stats.memory.filters as f64 / stats.slow.records as f64;
        Table::Scale.report("memory per slow-tier record, bytes", cold)?;
        Table::Scale.report("peak resident memory, MiB", process::peak_resident_mib()?)?;

        let (mut client, operation) = (store.client(), mix.operation(self.records)?);
        (0..self.scaled(20_000)).try_for_each(|_| operation(&mut client))?;
        process::kill()
    }

    /// The skew is a hotspot, since Zipf's would favour the larger store.
    pub(super) fn rows_at_scale(&self) -> Result<()> {
        let fast_bytes = self.scaled_mib(SmallWorkload::Social.fast_mib());
        let memory = self.scaled_mib(small::MEMORY_MIB);
        let db = thermocline::open(Resources { fast_bytes, memory, ..self.resources() })?;
        let owners = Owners::of(self.records);
        let store = Store::new(&db, Values::halving(SMALL_VALUE_LEN), self.records)
            .with_keys(Keys::Grouped(owners));
        self.costs(Table::ScaleRows, "load", self.records, || store.load())?;
        let operation = owners.social(Popularity::NINETY_FIVE_ON_FIVE)?;
        store.rate(THREADS, self.scaled(ROWS_WARM_UP), &operation)?;
        for _ in 0..self.rounds {
            let run = || store.rate(THREADS, ROWS_MEASURED, &operation);
            self.costs(Table::ScaleRows, "mix", ROWS_MEASURED, run)?;
        }
        Table::ScaleRows.report("peak resident memory, MiB", process::peak_resident_mib()?)
    }

    pub(super) fn reopen(&self) -> Result<()> {
        let start = Instant::now();
        let db = thermocline::open(self.resources())?;
        let (stats, elapsed) = (db.stats(), start.elapsed());
        let report = |row: &str, value| {
            Table::Scale.report(&format!("reopening after a kill: {row}"), value)
        };
        report(
            "% of the fast tier read",
            100.0 * stats.fast.io.read_bytes as f64 / stats.fast.size_bytes as f64,
        )?;
        report(
            "% of the slow tier read",
            100.0 * stats.slow.io.read_bytes as f64 / stats.slow.used_bytes as f64,
        )?;
        report("seconds", elapsed.as_secs_f64())
    }

    fn costs(
        &self,
        table: Table,
        name: &str,
        count: u32,
        run: impl FnOnce() -> Result<f64>,
    ) -> Result<()> {
        let (before, count) = (process::cpu_time()?, f64::from(count));
        let (rate, work) = self.meter()?.during(run)?;
        let report = |row: &str, value| table.report(&format!("{name}: {row}"), value);
        report("operations per second", rate)?;
        report(
            "CPU µs per operation",
            (process::cpu_time()? - before).as_secs_f64() * 1e6 / count,
        )?;
        report("slow-disk reads per operation", work.reads as f64 / count)?;
        report("slow-disk bytes written per operation", work.written_bytes as f64 / count)
    }
}
