//! Rates and latencies with the slow disk as slow as an HDD, on a store that is warm.

use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use hdrhistogram::Histogram;

use super::Trial;
use crate::results::Table;
use crate::workload::{Client, Popularity, Store};

const HOT_READS: Popularity =
    Popularity::Hotspot { operations: 1.0, records: Popularity::HOT_SHARE };
const READING: Duration = Duration::from_secs(3);
/// Long enough for the fast tier to turn over, and for merges.
const WRITING: Duration = Duration::from_secs(8);

impl Trial {
    pub(super) fn with_delays(&self, store: &Store<'_>) -> Result<()> {
        let report = |row: &str, value| Table::Tiered.report(&format!("delays on: {row}"), value);
        let mixed = Popularity::NINETY_FIVE_ON_FIVE.reads().operation(self.records)?;
        let hot = HOT_READS.reads().operation(self.records)?;
        let p99 = |latencies: Histogram<u64>| latencies.value_at_quantile(0.99) as f64 / 1e3;
        let insert = |client: &mut Client<'_>| client.insert();

        self.meter()?.with_delays(|| {
            for _ in 0..self.rounds {
                let gets = latencies(store.client(), READING, None, &mixed)?.len();
                report("gets a second, 95% on 5%", gets as f64 / READING.as_secs_f64())?;
                report(
                    "p99 of hot reads at rest, µs",
                    p99(latencies(store.client(), READING, None, &hot)?),
                )?;
            }

            let flat_out = 2 * WRITING;
            let puts = latencies(store.client(), flat_out, None, insert)?.len();
            let sustained = puts as f64 / flat_out.as_secs_f64();
            report("puts a second, flat out", sustained)?;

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
                    "puts a second achieved of that half",
                    puts.len() as f64 / WRITING.as_secs_f64(),
                )?;
            }
            Ok(())
        })
    }
}

/// The nanoseconds that each call takes. They come one each `interval`, or as fast as they can.
fn latencies(
    mut client: Client<'_>,
    duration: Duration,
    interval: Option<Duration>,
    call: impl Fn(&mut Client<'_>) -> Result<()>,
) -> Result<Histogram<u64>> {
    let (mut latencies, start) = (Histogram::new(2)?, Instant::now());
    while start.elapsed() < duration {
        let due = start + interval.unwrap_or_default() * latencies.len() as u32;
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        let called = Instant::now();
        call(&mut client)?;
        latencies.record(called.elapsed().as_nanos() as u64)?;
    }
    Ok(latencies)
}
