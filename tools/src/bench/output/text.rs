//! The summary in fio's manner, with the tiers' figures after each group.

use hdrhistogram::Histogram;

use super::{DIRECTIONS, INTERRUPTED, PERCENTILES, bandwidth, binary, decimal, short};
use crate::bench::outcome::{BenchOutcome, GroupOutcome, JobOutcome};
use crate::store_stats;

pub(crate) fn render(outcome: &BenchOutcome<'_>) -> String {
    let mut blocks = vec![format!("thermocline bench, version {}\n", env!("CARGO_PKG_VERSION"))];
    for (number, group) in outcome.groups.iter().enumerate() {
        blocks.extend(group_blocks(number, group));
    }
    blocks.extend(outcome.is_interrupted.then(|| format!("{INTERRUPTED}\n")));
    blocks.join("\n")
}

pub(super) fn group_blocks(number: usize, group: &GroupOutcome<'_>) -> Vec<String> {
    let mut blocks = vec![group.setup.to_string()];
    blocks.extend(group.loads.iter().map(|load| load.section().to_string()));
    blocks.extend(group.jobs.iter().map(|job| job_block(number, job)));
    blocks.push(run_status(number, &group.jobs));
    blocks.extend(group.tiers.iter().map(|tiers| tiers.phase.section().to_string()));
    blocks.extend(group.verifications.iter().map(|phase| phase.section().to_string()));
    blocks.extend(
        group
            .tiers
            .iter()
            .map(|tiers| store_stats::final_state(&tiers.settled, tiers.peak_resident)),
    );
    blocks
}

fn job_block(group: usize, outcome: &JobOutcome<'_>) -> String {
    let (name, threads, workload) = (&outcome.job.name, outcome.threads, outcome.workload());
    let mut text = format!("{name}: (groupid={group}, jobs={threads}): err= 0: {workload}\n");
    for (direction, histogram) in DIRECTIONS.iter().zip(&outcome.histograms) {
        if !histogram.latencies.is_empty() {
            let rate = outcome.per_second(histogram.bytes);
            text += &format!(
                "  {direction}: IOPS={}, BW={} ({}/s)({}/{}msec)\n",
                short(outcome.per_second(histogram.latencies.len())),
                bandwidth(rate),
                decimal(rate),
                binary(histogram.bytes as f64),
                outcome.runtime.as_millis(),
            );
            text += &latency_lines("clat", &histogram.latencies);
        }
    }
    if !outcome.syncs.latencies.is_empty() {
        text += "  fsync/fdatasync/sync_file_range:\n";
        text += &latency_lines("sync", &outcome.syncs.latencies);
    }
    let [reads, writes] = outcome.histograms.each_ref().map(|histogram| histogram.latencies.len());
    let syncs = outcome.syncs.latencies.len();
    text + &format!("     issued rwts: total={reads},{writes},0,{syncs}\n")
}

fn latency_lines(kind: &str, latencies: &Histogram<u64>) -> String {
    let (unit, nanos) = match latencies.min() {
        ..2000 => ("nsec", 1),
        2000..2_000_000 => ("usec", 1000),
        _ => ("msec", 1_000_000),
    };
    let mut text = format!(
        "    {kind} ({unit}): min={}, max={}, avg={:.2}, stdev={:.2}\n    {kind} percentiles ({unit}):\n",
        latencies.min() / nanos,
        latencies.max() / nanos,
        latencies.mean() / nanos as f64,
        latencies.stdev() / nanos as f64,
    );
    let width = (latencies.max() / nanos).to_string().len().max(5);
    let cells = PERCENTILES.map(|percentile| {
        let latency = latencies.value_at_percentile(percentile).div_ceil(nanos);
        format!("{percentile:5.2}th=[{latency:width$}]")
    });
    let rows: Vec<_> = cells.chunks(4).map(|row| format!("     | {}", row.join(", "))).collect();
    text += &rows.join(",\n");
    text + "\n"
}

fn run_status(group: usize, jobs: &[JobOutcome<'_>]) -> String {
    let mut text = format!("Run status group {group} (all jobs):\n");
    for (place, direction) in DIRECTIONS.iter().enumerate() {
        let active = jobs.iter().filter(|job| !job.histograms[place].latencies.is_empty());
        let times = active.clone().map(|job| job.runtime);
        let Some((shortest, longest)) = times.clone().min().zip(times.max()) else { continue };
        let bytes = active.map(|job| job.histograms[place].bytes).sum::<u64>() as f64;
        let rate = bytes / longest.as_secs_f64().max(1e-9);
        text += &format!(
            "{:>7}: bw={} ({}/s), io={} ({}), run={}-{}msec\n",
            direction.to_uppercase(),
            bandwidth(rate),
            decimal(rate),
            binary(bytes),
            decimal(bytes),
            shortest.as_millis(),
            longest.as_millis(),
        );
    }
    text
}
