//! JSON with fio's names and units. What fio lacks is under the key `thermocline`.

use std::time::SystemTime;

use anyhow::Result;
use hdrhistogram::Histogram;
use serde_json::{Map, Value, json};

use super::{PERCENTILES, VERSION};
use crate::bench::outcome::{BenchOutcome, GroupOutcome, JobOutcome, TierOutcome};
use crate::measure::OpHistogram;
use crate::units::KIB;

pub(crate) fn render(outcome: &BenchOutcome<'_>) -> Result<String> {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let (mut jobs, nothing) = (Vec::new(), OpHistogram::new()?);
    for (number, group) in outcome.groups.iter().enumerate() {
        jobs.extend(group.jobs.iter().map(|outcome| job(number, outcome, &nothing)));
    }
    let document = json!({
        "fio version": VERSION,
        "timestamp": now.as_secs(),
        "timestamp_ms": now.as_millis() as u64,
        "jobs": jobs,
        "thermocline": {
            "interrupted": outcome.is_interrupted,
            "groups": outcome.groups.iter().enumerate().map(group).collect::<Vec<_>>(),
        },
    });
    Ok(format!("{document:#}\n"))
}

fn job(group: usize, outcome: &JobOutcome<'_>, nothing: &OpHistogram) -> Value {
    let settings = outcome.job.settings.iter();
    let options: Map<_, _> = settings.map(|it| (it.name.into(), json!(it.value))).collect();
    let ([reads, writes], syncs) = (&outcome.histograms, &outcome.syncs.latencies);
    json!({
        "jobname": outcome.job.name,
        "groupid": group,
        "error": 0,
        "elapsed": outcome.runtime.as_secs_f64().ceil() as u64,
        "job_runtime": outcome.runtime.as_millis() as u64,
        "job options": options,
        "read": histogram(outcome, reads, nothing),
        "write": histogram(outcome, writes, nothing),
        "trim": histogram(outcome, nothing, nothing),
        "sync": { "total_ios": syncs.len(), "lat_ns": latency(syncs) },
    })
}

fn histogram(
    outcome: &JobOutcome<'_>,
    OpHistogram { latencies, bytes }: &OpHistogram,
    nothing: &OpHistogram,
) -> Value {
    let rate = outcome.per_second(*bytes) as u64;
    json!({
        "io_bytes": bytes,
        "io_kbytes": bytes / KIB,
        "bw_bytes": rate,
        "bw": rate / KIB,
        "iops": outcome.per_second(latencies.len()),
        "runtime": if latencies.is_empty() { 0 } else { outcome.runtime.as_millis() as u64 },
        "total_ios": latencies.len(),
        "short_ios": 0,
        "drop_ios": 0,
        // As with fio's blocking engines, submission is not timed apart from completion.
        "slat_ns": latency(&nothing.latencies),
        "clat_ns": latency(latencies),
        "lat_ns": latency(latencies),
    })
}

fn latency(latencies: &Histogram<u64>) -> Value {
    let mut figures = json!({
        "min": latencies.min(),
        "max": latencies.max(),
        "mean": latencies.mean(),
        "stddev": latencies.stdev(),
        "N": latencies.len(),
    });
    if !latencies.is_empty() {
        let entry = |at| (format!("{at:.6}"), json!(latencies.value_at_percentile(at)));
        figures["percentile"] = Value::Object(PERCENTILES.into_iter().map(entry).collect());
    }
    figures
}

fn group((number, group): (usize, &GroupOutcome<'_>)) -> Value {
    let verified = group.verifications.iter().map(|phase| phase.op_stats.operations());
    json!({
        "groupid": number,
        "target": if group.tiers.is_some() { "store" } else { "device" },
        "slow_tier_modelled": group.is_modelled,
        "records_loaded": group.loads.iter().map(|load| load.op_stats.operations()).sum::<u64>(),
        "records_read_back": verified.sum::<u64>(),
        "tiers": group.tiers.as_ref().map(tiers),
    })
}

fn tiers(TierOutcome { phase, settled, peak_resident }: &TierOutcome) -> Value {
    let by_source = phase
        .op_stats
        .by_source()
        .map(|(name, it)| (name.trim_end_matches(" tier").replace(' ', "_"), latency(it)));
    json!({
        "values_checked": phase.op_stats.values_checked,
        "absences_checked": phase.op_stats.absences_checked,
        "reads": {
            "cache": phase.growth(|s| s.reads.cache),
            "fast": phase.growth(|s| s.reads.fast),
            "slow": phase.growth(|s| s.reads.slow),
            "filtered": phase.growth(|s| s.reads.filtered),
            "saved_by_filters": phase.growth(|s| s.reads.saved_by_filters),
            "false_positives": phase.growth(|s| s.reads.false_positives),
            "fast_runs": phase.growth(|s| s.reads.fast_runs),
            "block_cache": phase.growth(|s| s.reads.block_cache),
        },
        "clat_ns": by_source.collect::<Map<_, _>>(),
        "device_reads": {
            "fast": phase.growth(|s| s.fast.io.reads),
            "slow": phase.growth(|s| s.slow.io.reads),
        },
        "writes": {
            "stored_bytes": phase.growth(|s| s.writes.stored_bytes),
            "stalls": phase.growth(|s| s.writes.stalls),
        },
        "migration": {
            "promoted": phase.growth(|s| s.migration.promoted),
            "demoted": phase.growth(|s| s.migration.demoted),
            "evicted": phase.growth(|s| s.migration.evicted),
            "merges": phase.growth(|s| s.migration.merges),
            "recompressions": phase.growth(|s| s.migration.recompressions),
            "spills": phase.growth(|s| s.migration.spills),
            "spilled": phase.growth(|s| s.migration.spilled),
            "fast_merges": phase.growth(|s| s.migration.fast_merges),
        },
        "fast": settled.fast,
        "slow": settled.slow,
        "memory": settled.memory,
        "peak_resident_bytes": peak_resident,
    })
}
