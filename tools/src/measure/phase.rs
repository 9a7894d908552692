//! One measured stretch of a run.

use std::time::{Duration, Instant};

use anyhow::Result;
use hdrhistogram::Histogram;
use thermocline::{Db, Stats};

use super::{OpKind, OpStats};
use crate::report::Section;
use crate::terminal::{interrupt, progress};
use crate::units::{HumanBytes, HumanCount, human_duration, ratio};

const PERCENTILES: [(&str, f64); 5] =
    [("p50", 50.0), ("p90", 90.0), ("p99", 99.0), ("p99.9", 99.9), ("max", 100.0)];

type SectionRow = (&'static str, String);

pub(crate) struct Phase {
    pub(crate) name: String,
    pub(crate) elapsed: Duration,
    pub(crate) op_stats: OpStats,
    pub(crate) before: Stats,
    pub(crate) after: Stats,
}

/// Waits for the store's background work.
pub(crate) fn settle(db: &Db) -> Result<()> {
    let _spinner = progress::spinner("settle");
    db.settle()?;
    Ok(interrupt::check()?)
}

impl Phase {
    /// Measures `work`, once the store is rid of the background work that came before it.
    pub(crate) fn measure(
        name: &str,
        db: &Db,
        work: impl FnOnce() -> Result<OpStats>,
    ) -> Result<Self> {
        settle(db)?;
        let before = db.stats();
        let start = Instant::now();
        let op_stats = work()?;
        Ok(Self {
            name: name.into(),
            elapsed: start.elapsed(),
            op_stats,
            before,
            after: db.stats(),
        })
    }

    /// Keys read.
    fn gets(&self) -> u64 {
        self.growth(|s| s.reads.cache + s.reads.fast + s.reads.slow + s.reads.filtered)
    }

    /// The share of gets that the cache or the fast tier answered.
    pub(crate) fn hit_ratio(&self) -> f64 {
        ratio(self.growth(|s| s.reads.cache + s.reads.fast), self.gets())
    }

    pub(crate) fn section(&self) -> Section {
        let latencies = self.op_stats.by_call().chain(self.op_stats.by_source());
        let mut section = Section::new(&self.name)
            .rows([self.throughput(), latency_heading()])
            .rows(latencies.map(|(name, latencies)| (name, latency_cells(latencies))))
            .rows(self.checked());
        if self.gets() > 0 {
            section = section.rows(self.reads());
        }
        section
            .rows([self.writes()])
            .rows(self.device_reads())
            .rows([self.migration(), self.spills()])
    }

    /// How much one of the store's counters grew during the phase.
    pub(crate) fn growth(&self, counter: fn(&Stats) -> u64) -> u64 {
        counter(&self.after).saturating_sub(counter(&self.before))
    }

    fn throughput(&self) -> SectionRow {
        let operations = self.op_stats.operations();
        let rate = HumanCount((operations as f64 / self.elapsed.as_secs_f64()) as u64);
        let (operations, elapsed) = (HumanCount(operations), human_duration(self.elapsed));
        ("throughput", format!("{rate} operations a second ({operations} in {elapsed})"))
    }

    fn checked(&self) -> Option<SectionRow> {
        let counts = [self.op_stats.values_checked, self.op_stats.absences_checked];
        let [values, absences] = counts.map(HumanCount);
        let text = format!("{values} values and {absences} absences, all correct");
        (counts != [0, 0]).then_some(("checked", text))
    }

    fn reads(&self) -> [SectionRow; 3] {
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
        let among = format!(
            "fast runs {:.2}%, block cache {:.2}%",
            percent(|s| s.reads.fast_runs),
            percent(|s| s.reads.block_cache),
        );
        [("reads served by", served), ("among them", among), ("filters", filters)]
    }

    fn writes(&self) -> SectionRow {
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
    fn device_reads(&self) -> [SectionRow; 2] {
        let describe = |requests, served| {
            let mut text = HumanCount(requests).to_string();
            if self.gets() > 0 {
                text += &format!(", {:.4} a get", ratio(requests, self.gets()));
            }
            if served > 0 {
                text += &format!(", {:.3} a get that it served", ratio(requests, served));
            }
            if !self.op_stats.call(OpKind::Scan).latencies.is_empty() {
                text +=
                    &format!(", {:.4} an operation", ratio(requests, self.op_stats.operations()));
            }
            text
        };
        let fast = describe(self.growth(|s| s.fast.io.reads), self.growth(|s| s.reads.fast));
        let slow = describe(self.growth(|s| s.slow.io.reads), self.growth(|s| s.reads.slow));
        [("fast-tier reads", fast), ("slow-tier reads", slow)]
    }

    fn migration(&self) -> SectionRow {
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

    fn spills(&self) -> SectionRow {
        let count = |counter| HumanCount(self.growth(counter));
        let text = format!(
            "{} records spilled in {} spills; {} merges",
            count(|s| s.migration.spilled),
            count(|s| s.migration.spills),
            count(|s| s.migration.fast_merges),
        );
        ("fast runs", text)
    }
}

fn latency_heading() -> SectionRow {
    ("latency", cells("count".into(), PERCENTILES.map(|(name, _)| name.into())))
}

fn latency_cells(latencies: &Histogram<u64>) -> String {
    let at = |percentile| Duration::from_nanos(latencies.value_at_percentile(percentile));
    let figures = PERCENTILES.map(|(_, percentile)| human_duration(at(percentile)));
    cells(HumanCount(latencies.len()).to_string(), figures)
}

fn cells(count: String, figures: [String; PERCENTILES.len()]) -> String {
    format!("{count:<11}{}", figures.map(|figure| format!("{figure:>10}")).concat())
}
