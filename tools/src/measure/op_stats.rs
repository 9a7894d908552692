//! Counts and latencies of operations, as the caller saw them.

use std::time::Duration;

use anyhow::Result;
use hdrhistogram::Histogram;
use thermocline::probe::Source;

/// Longer operations are recorded as this long.
const LONGEST: Duration = Duration::from_secs(3600);
/// Within 1%. A third digit would cost each thread megabytes of the memory that we report.
const SIGNIFICANT_DIGITS: u8 = 2;

const CALLS: [&str; 5] = ["get", "scan", "put", "delete", "sync"];
const SOURCES: [&str; 4] = ["cache", "fast tier", "slow tier", "filtered"];

/// In the order of `CALLS`.
#[derive(Clone, Copy)]
pub(crate) enum OpKind {
    Get,
    Scan,
    Put,
    Delete,
    Sync,
}

#[derive(Clone, Copy)]
pub(crate) enum Direction {
    Read,
    Write,
}

/// Some operations' latencies in nanoseconds, and the bytes of their values.
#[derive(Clone)]
pub(crate) struct OpHistogram {
    pub(crate) latencies: Histogram<u64>,
    pub(crate) bytes: u64,
}

pub(crate) struct OpStats {
    calls: [OpHistogram; CALLS.len()],
    /// Single gets again, by what answered them.
    sources: [OpHistogram; SOURCES.len()],
    pub(crate) values_checked: u64,
    pub(crate) absences_checked: u64,
}

impl OpHistogram {
    pub(crate) fn new() -> Result<Self> {
        let latencies = Histogram::new_with_max(LONGEST.as_nanos() as u64, SIGNIFICANT_DIGITS)?;
        Ok(Self { latencies, bytes: 0 })
    }

    pub(crate) fn add(&mut self, other: &Self) -> Result<()> {
        self.bytes += other.bytes;
        Ok(self.latencies.add(&other.latencies)?)
    }

    fn record(&mut self, bytes: usize, latency: Duration) {
        self.latencies.saturating_record(latency.as_nanos() as u64);
        self.bytes += bytes as u64;
    }
}

impl OpStats {
    pub(crate) fn new() -> Result<Self> {
        let empty = OpHistogram::new()?;
        let (calls, sources) = (CALLS.map(|_| empty.clone()), SOURCES.map(|_| empty.clone()));
        Ok(Self { calls, sources, values_checked: 0, absences_checked: 0 })
    }

    pub(super) fn record(
        &mut self,
        call: OpKind,
        bytes: usize,
        time: Duration,
        by: Option<Source>,
    ) {
        self.calls[call as usize].record(bytes, time);
        let place = match by {
            Some(Source::Cache) => 0,
            Some(Source::Fast) => 1,
            Some(Source::Slow) => 2,
            Some(Source::Filters) => 3,
            None => return,
        };
        self.sources[place].record(bytes, time);
    }

    pub(crate) fn add(&mut self, other: &Self) -> Result<()> {
        let theirs = other.calls.iter().chain(&other.sources);
        self.histograms_mut().zip(theirs).try_for_each(|(ours, theirs)| ours.add(theirs))?;
        self.values_checked += other.values_checked;
        self.absences_checked += other.absences_checked;
        Ok(())
    }

    pub(crate) fn clear(&mut self) {
        for histogram in self.histograms_mut().filter(|histogram| !histogram.latencies.is_empty()) {
            histogram.latencies.reset();
            histogram.bytes = 0;
        }
        (self.values_checked, self.absences_checked) = (0, 0);
    }

    /// Each key of a `multi_get` is one, and so is a whole scan. A sync is none.
    pub(crate) fn operations(&self) -> u64 {
        self.calls[..OpKind::Sync as usize].iter().map(|histogram| histogram.latencies.len()).sum()
    }

    pub(crate) fn call(&self, call: OpKind) -> &OpHistogram {
        &self.calls[call as usize]
    }

    pub(crate) fn histogram(&self, direction: Direction) -> Result<OpHistogram> {
        let [one, other] = match direction {
            Direction::Read => [OpKind::Get, OpKind::Scan],
            Direction::Write => [OpKind::Put, OpKind::Delete],
        };
        let mut histogram = self.call(one).clone();
        histogram.add(self.call(other)).map(|()| histogram)
    }

    /// The latencies of each kind of call that was made.
    pub(super) fn by_call(&self) -> impl Iterator<Item = (&'static str, &Histogram<u64>)> {
        named(&CALLS, &self.calls)
    }

    /// The latencies of each place that answered a single get.
    pub(crate) fn by_source(&self) -> impl Iterator<Item = (&'static str, &Histogram<u64>)> {
        named(&SOURCES, &self.sources)
    }

    fn histograms_mut(&mut self) -> impl Iterator<Item = &mut OpHistogram> {
        self.calls.iter_mut().chain(&mut self.sources)
    }
}

fn named<'a>(
    names: &'static [&'static str],
    histograms: &'a [OpHistogram],
) -> impl Iterator<Item = (&'static str, &'a Histogram<u64>)> {
    let all = names.iter().copied().zip(histograms.iter().map(|histogram| &histogram.latencies));
    all.filter(|(_, latencies)| !latencies.is_empty())
}
