//! One measured stretch of a run.

use std::time::{Duration, Instant};

use anyhow::Result;
use hdrhistogram::Histogram;
use thermocline::{Db, Stats};

use super::{Section, Tally};
use crate::units::{HumanBytes, HumanCount, human_duration, ratio};
use crate::{interrupt, progress};

const PERCENTILES: [(&str, f64); 5] =
    [("p50", 50.0), ("p90", 90.0), ("p99", 99.0), ("p99.9", 99.9), ("max", 100.0)];

type Row = (&'static str, String);

pub(crate) struct Phase {
    name: String,
    elapsed: Duration,
    tally: Tally,
    before: Stats,
    after: Stats,
}

/// Waits for the store's background work.
pub(super) fn settle(db: &Db) -> Result<()> {
    let _spinner = progress::spinner("settle");
    db.settle()?;
    Ok(interrupt::check()?)
}

impl Phase {
    /// Measures `work`, once the store is rid of the background work that came before it.
    pub(crate) fn measure(
        name: &str,
        db: &Db,
        work: impl FnOnce() -> Result<Tally>,
    ) -> Result<Self> {
        settle(db)?;
        let before = db.stats();
        let start = Instant::now();
        let tally = work()?;
        Ok(Self { name: name.into(), elapsed: start.elapsed(), tally, before, after: db.stats() })
    }

    /// Keys read.
    pub(super) fn gets(&self) -> u64 {
        self.growth(|s| s.reads.cache + s.reads.fast + s.reads.slow + s.reads.filtered)
    }

    pub(super) fn section(&self, baseline: Option<&Self>) -> Section {
        let mut section = Section::new(&self.name)
            .rows([self.throughput(baseline), latency_heading()])
            .rows(self.tally.latencies().map(|(call, calls)| (call.name(), latency_cells(calls))));
        if self.gets() > 0 {
            section = section.rows(self.reads());
        }
        section.rows([self.writes()]).rows(self.device_reads()).rows([self.migration()])
    }

    /// How much one of the store's counters grew during the phase.
    fn growth(&self, counter: fn(&Stats) -> u64) -> u64 {
        counter(&self.after).saturating_sub(counter(&self.before))
    }

    fn rate(&self) -> f64 {
        self.tally.operations as f64 / self.elapsed.as_secs_f64()
    }

    fn throughput(&self, baseline: Option<&Self>) -> Row {
        let comparison = baseline.map_or_else(String::new, |baseline| {
            format!(", {:.2} times the first run", self.rate() / baseline.rate())
        });
        let (rate, operations) =
            (HumanCount(self.rate() as u64), HumanCount(self.tally.operations));
        let elapsed = human_duration(self.elapsed);
        (
            "throughput",
            format!("{rate} operations a second ({operations} in {elapsed}){comparison}"),
        )
    }

    fn reads(&self) -> [Row; 3] {
        let percent = |counter| 100.0 * ratio(self.growth(counter), self.gets());
        let served = format!(
            "cache {:.2}%, fast tier {:.2}%, slow tier {:.2}%, no I/O for an absent key {:.2}%",
            percent(|s| s.reads.cache),
            percent(|s| s.reads.fast),
            percent(|s| s.reads.slow),
            percent(|s| s.reads.filtered),
        );
        let filters = format!(
            "{} slow-tier reads saved, {} false positives",
            HumanCount(self.growth(|s| s.reads.saved_by_filters)),
            HumanCount(self.growth(|s| s.reads.false_positives)),
        );
        let checked = format!(
            "{} values and {} absences, all correct",
            HumanCount(self.tally.values_checked),
            HumanCount(self.gets().saturating_sub(self.tally.values_checked)),
        );
        [("checked", checked), ("reads served by", served), ("filters", filters)]
    }

    fn writes(&self) -> Row {
        let stored = self.growth(|s| s.writes.stored_bytes);
        let text = format!(
            "{} after compression, {:.1} times the fast tier; {} stalls",
            HumanBytes(stored),
            ratio(stored, self.after.fast.capacity),
            HumanCount(self.growth(|s| s.writes.stalls)),
        );
        ("written", text)
    }

    /// Requests to the devices, which include those of migration and merging.
    fn device_reads(&self) -> [Row; 2] {
        let describe = |requests, served| {
            let mut text = HumanCount(requests).to_string();
            if self.gets() > 0 {
                text += &format!(", {:.4} a get", ratio(requests, self.gets()));
            }
            if served > 0 {
                text += &format!(", {:.3} a get that it served", ratio(requests, served));
            }
            text
        };
        let fast = describe(self.growth(|s| s.fast.io.reads), self.growth(|s| s.reads.fast));
        let slow = describe(self.growth(|s| s.slow.io.reads), self.growth(|s| s.reads.slow));
        [("fast-tier reads", fast), ("slow-tier reads", slow)]
    }

    fn migration(&self) -> Row {
        let count = |counter| HumanCount(self.growth(counter));
        let text = format!(
            "{} promoted, {} demoted, {} evicted; {} merges, {} recompressions",
            count(|s| s.migration.promoted),
            count(|s| s.migration.demoted),
            count(|s| s.migration.evicted),
            count(|s| s.migration.merges),
            count(|s| s.migration.recompressions),
        );
        ("migration", text)
    }
}

fn latency_heading() -> Row {
    ("latency", cells("calls".into(), PERCENTILES.map(|(name, _)| name.into())))
}

fn latency_cells(latencies: &Histogram<u64>) -> String {
    let at = |percentile| Duration::from_nanos(latencies.value_at_percentile(percentile));
    let figures = PERCENTILES.map(|(_, percentile)| human_duration(at(percentile)));
    cells(HumanCount(latencies.len()).to_string(), figures)
}

fn cells(calls: String, figures: [String; PERCENTILES.len()]) -> String {
    format!("{calls:<11}{}", figures.map(|figure| format!("{figure:>10}")).concat())
}
