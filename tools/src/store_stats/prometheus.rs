//! What a store holds, in Prometheus's text format. Every metric is a gauge.

use std::fmt::Display;

use thermocline::Stats;

use super::StoreReport;

pub(crate) fn render(report: &StoreReport) -> String {
    let Stats { fast, slow, memory, .. } = &report.stats;
    let by_tier = |name, help, fast: u64, slow: u64| {
        let tiers = [("fast", fast), ("slow", slow)];
        labelled(name, help, "tier", tiers)
    };
    let [fast_failing, slow_failing] = [&fast.error, &slow.error].map(|e| u64::from(e.is_some()));
    let watermarks = [("low", fast.low_watermark), ("high", fast.high_watermark)];
    let parts = [
        ("index", memory.index),
        ("heat", memory.heat),
        ("filters", memory.filters),
        ("cache", memory.cache),
        ("block_cache", memory.block_cache),
        ("buffers", memory.buffers),
    ];
    let capacities =
        [("fast", fast.capacity)].into_iter().chain(slow.capacity.map(|bytes| ("slow", bytes)));
    let codecs = &report.codecs;
    let runs = codecs.iter().map(|total| (total.codec, total.runs));
    let run_records = codecs.iter().map(|total| (total.codec, total.records));
    let run_bytes = codecs.iter().map(|total| (total.codec, total.bytes));
    let heat_records = report.heat.iter().map(|band| (format!("{:e}", band.least), band.records));
    let heat_bytes = report.heat.iter().map(|band| (format!("{:e}", band.least), band.bytes));
    [
        labelled("capacity_bytes", "The tier's limit, if any.", "tier", capacities),
        single("fast_size_bytes", "The fast tier, free segments included.", fast.size_bytes),
        single("slow_used_bytes", "What the slow runs occupy.", slow.used_bytes),
        by_tier("records", "Records, tombstones included.", fast.records, slow.records),
        by_tier("failing", "1 if the tier has an error.", fast_failing, slow_failing),
        single("fast_live_bytes", "Records that are still needed.", fast.live_bytes),
        single("fast_bookkeeping_bytes", "Saved heat and filters.", fast.bookkeeping_bytes),
        single("fast_runs", "Runs of the fast tier.", fast.runs),
        single("fast_run_records", "Records in fast runs.", fast.run_records),
        single("fast_run_bytes", "What fast runs occupy.", fast.run_bytes),
        single("covered_ranges", "Ranges whose scans skip the slow tier.", fast.covered_ranges),
        single("covered_bytes", "Keys and values in covered ranges.", fast.covered_bytes),
        labelled("fast_watermark_bytes", "Where migration stops and starts.", "level", watermarks),
        labelled("heat_records", "Records from this heat to twice it.", "least", heat_records),
        labelled("heat_bytes", "Bytes from this heat to twice it.", "least", heat_bytes),
        labelled("runs", "Runs of the slow tier.", "codec", runs),
        labelled("run_records", "Records in slow runs.", "codec", run_records),
        labelled("run_bytes", "What slow runs occupy.", "codec", run_bytes),
        single("memory_budget_bytes", "The memory budget.", memory.budget),
        labelled("memory_bytes", "How the budget is spent.", "part", parts),
    ]
    .concat()
}

fn heading(name: &str, help: &str) -> String {
    format!("# HELP thermocline_{name} {help}\n# TYPE thermocline_{name} gauge\n")
}

fn single(name: &str, help: &str, value: u64) -> String {
    format!("{}thermocline_{name} {value}\n", heading(name, help))
}

/// The labels' values are our own words and numbers, so none needs escaping.
fn labelled(
    name: &str,
    help: &str,
    label: &str,
    samples: impl IntoIterator<Item = (impl Display, u64)>,
) -> String {
    let line = |(which, value)| format!("thermocline_{name}{{{label}=\"{which}\"}} {value}\n");
    [heading(name, help)].into_iter().chain(samples.into_iter().map(line)).collect()
}
