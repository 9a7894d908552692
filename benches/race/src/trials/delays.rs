//! Rates and latencies with the slow disk as slow as an HDD, on a store that is warm.

use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use hdrhistogram::Histogram;

use super::Trial;
use crate::process::MIB;
use crate::results::Table;
use crate::workload::{Client, Popularity, Store};

const HOT_READS: Popularity =
    Popularity::Hotspot { operations: 1.0, records: Popularity::HOT_SHARE };
const COLD_READS: Popularity =
    Popularity::Hotspot { operations: 0.0, records: Popularity::HOT_SHARE };
/// Long enough for a thousand seeks.
const COLD_READING: Duration = Duration::from_secs(15);
const FEWEST_GETS: u64 = 100;
const READING: Duration = Duration::from_secs(3);
/// Long enough for the fast tier to turn over, and for merges.
const WRITING: Duration = Duration::from_secs(8);

impl Trial {
    pub(super) fn with_delays(&self, store: &Store<'_>) -> Result<()> {
        let mixed = Popularity::NINETY_FIVE_ON_FIVE.reads().operation(self.records)?;
        let hot = HOT_READS.reads().operation(self.records)?;
        let insert = |client: &mut Client<'_>| client.insert();

        self.meter()?.with_delays(|| {
            for _ in 0..self.rounds {
                let gets = latencies(store.client(), READING, None, &mixed)?.len();
                report("gets per second, 95% on 5%", gets as f64 / READING.as_secs_f64())?;
                report(
                    "p99 of hot reads at rest, µs",
                    p99(latencies(store.client(), READING, None, &hot)?),
                )?;
            }

            let flat_out = 2 * WRITING;
            let puts = latencies(store.client(), flat_out, None, insert)?.len();
            let sustained = puts as f64 / flat_out.as_secs_f64();
            report("puts per second, flat out", sustained)?;

            // Nothing read the hot records meanwhile, so some may have left.
            latencies(store.client(), WRITING, None, &hot)?;
            for _ in 0..self.rounds {
                let interval = Duration::from_secs_f64(2.0 / sustained);
                let (puts, reads) = std::thread::scope(|scope| {
                    let reader = scope.spawn(|| latencies(store.client(), WRITING, None, &hot));
                    (latencies(store.client(), WRITING, Some(interval), insert), reader.join())
                });
                let reads = reads.map_err(|_| anyhow!("the reader panicked"))??;
                report("p99 of hot reads at half that rate of puts, µs", p99(reads))?;
                let puts = puts?;
                report("longest put at half that rate, ms", puts.max() as f64 / 1e6)?;
                report(
                    "puts per second achieved of that half",
                    puts.len() as f64 / WRITING.as_secs_f64(),
                )?;
            }
            Ok(())
        })?;
        self.cold_gets(store)
    }

    /// One round, since the merge leaves nothing to merge.
    fn cold_gets(&self, store: &Store<'_>) -> Result<()> {
        let (meter, cold) = (self.meter()?, COLD_READS.reads().operation(self.records)?);
        let read_while = |goes_on: &dyn Fn() -> bool| {
            let start = Instant::now();
            let goes_on = || start.elapsed() < COLD_READING && goes_on();
            let read = || meter.during(|| latencies_while(store.client(), goes_on, None, &cold));
            anyhow::Ok((meter.with_delays(read)?, start.elapsed().as_secs_f64()))
        };
        store.engine.settle()?;
        let ((at_rest, _), seconds) = read_while(&|| true)?;
        report("cold gets per second at rest", at_rest.len() as f64 / seconds)?;
        report("p99 of a cold get at rest, ms", p99(at_rest) / 1e3)?;

        // What is left of the merge when the reading ends goes on without delays.
        let (reading, merged) = std::thread::scope(|scope| {
            let merger = scope.spawn(|| store.engine.merge_all());
            (read_while(&|| !merger.is_finished()), merger.join())
        });
        merged.map_err(|_| anyhow!("the merge panicked"))??;
        let ((gets, work), seconds) = reading?;
        if gets.len() < FEWEST_GETS {
            eprintln!("only {} gets met a merge, too few for a percentile", gets.len());
            return Ok(());
        }
        report("cold gets per second during a merge", gets.len() as f64 / seconds)?;
        report("p99 of a cold get during a merge, ms", p99(gets) / 1e3)?;
        let moved = (work.read_bytes + work.written_bytes) as f64 / MIB as f64;
        report("slow-disk MiB per second during that merge", moved / seconds)
    }
}

fn report(row: &str, value: f64) -> Result<()> {
    Table::Tiered.report(&format!("delays on: {row}"), value)
}

/// In microseconds.
fn p99(latencies: Histogram<u64>) -> f64 {
    latencies.value_at_quantile(0.99) as f64 / 1e3
}

fn latencies(
    client: Client<'_>,
    duration: Duration,
    interval: Option<Duration>,
    call: impl Fn(&mut Client<'_>) -> Result<()>,
) -> Result<Histogram<u64>> {
    let start = Instant::now();
    latencies_while(client, || start.elapsed() < duration, interval, call)
}

/// The nanoseconds that each call takes. They come one each `interval`, or as fast as they can.
fn latencies_while(
    mut client: Client<'_>,
    goes_on: impl Fn() -> bool,
    interval: Option<Duration>,
    call: impl Fn(&mut Client<'_>) -> Result<()>,
) -> Result<Histogram<u64>> {
    let (mut latencies, start) = (Histogram::new(2)?, Instant::now());
    while goes_on() {
        let due = start + interval.unwrap_or_default() * latencies.len() as u32;
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        let called = Instant::now();
        call(&mut client)?;
        latencies.record(called.elapsed().as_nanos() as u64)?;
    }
    Ok(latencies)
}
