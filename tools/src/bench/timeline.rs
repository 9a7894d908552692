//! A stage's figures over time.

use std::time::Duration;

use anyhow::Result;
use thermocline::Stats;

use crate::measure::{Direction, OpStats};

pub(super) struct Timeline {
    pub(super) samples: Vec<Sample>,
    /// The store at the last sample.
    stats: Option<Stats>,
}

/// The interval that ended so many seconds into the stage.
pub(super) struct Sample {
    pub(super) seconds: f64,
    /// By [`Direction`].
    pub(super) histograms: [FlowSample; 2],
    pub(super) tiers: Option<TierSample>,
}

pub(super) struct FlowSample {
    pub(super) iops: f64,
    pub(super) bytes_a_second: f64,
    /// The median and the 99th percentile in nanoseconds, if anything finished.
    pub(super) latencies: Option<[u64; 2]>,
}

pub(super) struct TierSample {
    /// The percentages of gets that the cache, the fast tier and the slow tier served.
    pub(super) served: Option<[f64; 3]>,
    /// What counts toward the watermarks, then the low one, the high one and the capacity.
    pub(super) fill: [u64; 4],
    /// Snappy, then GZIP.
    pub(super) codec_bytes: [u64; 2],
}

impl Timeline {
    pub(super) fn new(stats: Option<Stats>) -> Self {
        Self { samples: Vec::new(), stats }
    }

    pub(super) fn add(
        &mut self,
        at: Duration,
        op_stats: &OpStats,
        stats: Option<Stats>,
    ) -> Result<()> {
        let seconds = at.as_secs_f64();
        let span = (seconds - self.samples.last().map_or(0.0, |last| last.seconds)).max(1e-9);
        let sample = |direction| -> Result<_> {
            let histogram = op_stats.histogram(direction)?;
            let at = |percentile| histogram.latencies.value_at_percentile(percentile);
            Ok(FlowSample {
                iops: histogram.latencies.len() as f64 / span,
                bytes_a_second: histogram.bytes as f64 / span,
                latencies: (!histogram.latencies.is_empty()).then(|| [50.0, 99.0].map(at)),
            })
        };
        let histograms = [sample(Direction::Read)?, sample(Direction::Write)?];
        let tiers = self.stats.as_ref().zip(stats.as_ref()).map(|(old, new)| tiers(old, new));
        self.samples.push(Sample { seconds, histograms, tiers });
        self.stats = stats;
        Ok(())
    }
}

fn tiers(before: &Stats, after: &Stats) -> TierSample {
    let (old, Stats { reads: new, fast, slow, .. }) = (&before.reads, after);
    let served = [(new.cache, old.cache), (new.fast, old.fast), (new.slow, old.slow)]
        .map(|(new, old)| new.saturating_sub(old));
    let gets = served.iter().sum::<u64>() + new.filtered.saturating_sub(old.filtered);
    let used = fast.live_bytes + fast.bookkeeping_bytes;
    TierSample {
        served: (gets > 0).then(|| served.map(|count| 100.0 * count as f64 / gets as f64)),
        fill: [used, fast.low_watermark, fast.high_watermark, fast.capacity],
        codec_bytes: [slow.snappy_bytes, slow.gzip_bytes],
    }
}
