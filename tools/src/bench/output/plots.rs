//! The plots of one group.

use anyhow::Result;
use hdrhistogram::Histogram;
use plotters::style::RGBColor;

use super::DIRECTIONS;
use super::chart::{Axis, Series, figure};
use crate::bench::outcome::GroupOutcome;
use crate::bench::timeline::{Sample, TierSample};
use crate::measure::OpHistogram;
use crate::units::MIB;

// Paul Tol's colours, which suit colour-blind readers.
const BLUE: RGBColor = RGBColor(0x44, 0x77, 0xaa);
const CYAN: RGBColor = RGBColor(0x66, 0xcc, 0xee);
const GREEN: RGBColor = RGBColor(0x22, 0x88, 0x33);
const YELLOW: RGBColor = RGBColor(0xcc, 0xbb, 0x44);
const RED: RGBColor = RGBColor(0xee, 0x66, 0x77);
const PURPLE: RGBColor = RGBColor(0xaa, 0x33, 0x77);
const GREY: RGBColor = RGBColor(0xaa, 0xaa, 0xaa);

const SOURCES: [(&str, RGBColor); 4] =
    [("cache", GREEN), ("fast tier", RED), ("slow tier", BLUE), ("filtered", GREY)];
const STEPS_IN_A_DECADE: f64 = 8.0;

pub(super) fn figures(group: &GroupOutcome<'_>) -> Result<String> {
    let samples = &group.timeline.samples;
    let (mut rates, mut latencies) = (Vec::new(), Vec::new());
    for (place, colours) in [[BLUE, CYAN], [PURPLE, RED]].into_iter().enumerate() {
        if group.jobs.iter().all(|job| job.histograms[place].latencies.is_empty()) {
            continue;
        }
        let name = DIRECTIONS[place];
        rates.push(over_time(samples, name, colours[0], |it| Some(it.histograms[place].iops)));
        for (rank, percentile) in ["p50", "p99"].into_iter().enumerate() {
            let value = |it: &Sample| Some(logarithm(it.histograms[place].latencies?[rank]));
            latencies.push(over_time(
                samples,
                &format!("{name} {percentile}"),
                colours[rank],
                value,
            ));
        }
    }
    let of_tiers = |lines: &[(&str, RGBColor)], value: fn(&TierSample, usize) -> Option<f64>| {
        let line = |(place, &(name, colour))| {
            over_time(samples, name, colour, |sample| value(sample.tiers.as_ref()?, place))
        };
        lines.iter().enumerate().map(line).collect()
    };
    let served = of_tiers(&SOURCES[..3], |tiers, place| Some(tiers.served?[place]));
    let levels = [("used", RED), ("low", GREEN), ("high", YELLOW), ("capacity", GREY)];
    let fill = of_tiers(&levels, |tiers, place| Some(mebibytes(tiers.fill[place])));
    let codecs = [("Snappy", CYAN), ("GZIP", BLUE)];
    let codecs = of_tiers(&codecs, |tiers, place| Some(mebibytes(tiers.codec_bytes[place])));
    Ok([
        figure("Throughput, in operations a second", [Axis::Seconds, Axis::Count], rates)?,
        figure("Latency", [Axis::Seconds, Axis::Latency], latencies)?,
        figure("Latency distribution", [Axis::Latency, Axis::Percent], distributions(group)?)?,
        figure("Hit ratio", [Axis::Seconds, Axis::Percent], served)?,
        figure("Fast-tier fill and watermarks", [Axis::Seconds, Axis::Mebibytes], fill)?,
        figure("Slow-tier bytes by codec", [Axis::Seconds, Axis::Mebibytes], codecs)?,
    ]
    .concat())
}

fn over_time(
    samples: &[Sample],
    name: &str,
    colour: RGBColor,
    value: impl Fn(&Sample) -> Option<f64>,
) -> Series {
    let points = samples.iter().filter_map(|it| Some((it.seconds, value(it)?))).collect();
    Series { name: name.into(), colour, points }
}

/// By tier where single gets tell which answered, and otherwise by direction.
fn distributions(group: &GroupOutcome<'_>) -> Result<Vec<Series>> {
    let mut lines = Vec::new();
    for (name, latencies) in group.tiers.iter().flat_map(|tiers| tiers.phase.op_stats.by_source()) {
        let colour = SOURCES.iter().find(|(known, _)| *known == name).map_or(GREY, |it| it.1);
        lines.push(distribution(name, colour, latencies));
    }
    if lines.is_empty() {
        for (place, colour) in [BLUE, PURPLE].into_iter().enumerate() {
            let mut all = OpHistogram::new()?;
            group.jobs.iter().try_for_each(|job| all.add(&job.histograms[place]))?;
            lines.push(distribution(DIRECTIONS[place], colour, &all.latencies));
        }
    }
    Ok(lines)
}

/// The share of `latencies` in each step of a logarithmic scale.
fn distribution(name: &str, colour: RGBColor, latencies: &Histogram<u64>) -> Series {
    let step = |nanos| (logarithm(nanos) * STEPS_IN_A_DECADE).round() as usize;
    let mut counts = vec![0; step(latencies.max()) + 2];
    for bucket in latencies.iter_recorded() {
        counts[step(bucket.value_iterated_to())] += bucket.count_at_value();
    }
    let first = counts.iter().position(|&count| count > 0);
    let steps = first.map_or(0..0, |first| first.saturating_sub(1)..counts.len());
    let share = |step: usize| 100.0 * counts[step] as f64 / latencies.len() as f64;
    let points = steps.map(|step| (step as f64 / STEPS_IN_A_DECADE, share(step))).collect();
    Series { name: name.into(), colour, points }
}

fn logarithm(nanos: u64) -> f64 {
    (nanos.max(1) as f64).log10()
}

fn mebibytes(bytes: u64) -> f64 {
    bytes as f64 / MIB as f64
}
