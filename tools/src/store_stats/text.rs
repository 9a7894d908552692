//! What a store holds, as text.

use thermocline::{FastStats, IoStats, MemoryStats, SlowStats, Stats};

use crate::report::Section;
use crate::units::{HumanBytes, HumanCount, counted};

/// The fast tier, the slow tier and memory.
pub(super) fn sections(stats: &Stats) -> [Section; 3] {
    [fast_tier(&stats.fast), slow_tier(&stats.slow), memory(&stats.memory)]
}

fn fast_tier(fast: &FastStats) -> Section {
    let [live, low, high] =
        [fast.live_bytes, fast.low_watermark, fast.high_watermark].map(HumanBytes);
    let (runs, run_records) = (counted(fast.runs, "run"), counted(fast.run_records, "record"));
    let covered = counted(fast.covered_ranges, "range");
    Section::new("fast tier")
        .row("size", size_within(fast.size_bytes, Some(fast.capacity)))
        .row("live", format!("{live}; the watermarks are {low} and {high}"))
        .row("records", HumanCount(fast.records).to_string())
        .row("in runs", format!("{runs}, {run_records}, {}", HumanBytes(fast.run_bytes)))
        .row("covered", format!("{covered}, about {}", HumanBytes(fast.covered_bytes)))
        .row("I/O path", io_path(&fast.io))
        .rows(fast.error.clone().map(|error| ("error", error)))
}

fn slow_tier(slow: &SlowStats) -> Section {
    let [snappy, gzip] = [slow.snappy_bytes, slow.gzip_bytes].map(HumanBytes);
    let zstd =
        (slow.zstd_bytes > 0).then(|| format!(", {} as Zstandard", HumanBytes(slow.zstd_bytes)));
    Section::new("slow tier")
        .row("size", size_within(slow.used_bytes, slow.capacity))
        .row("codecs", format!("{snappy} as Snappy, {gzip} as GZIP{}", zstd.unwrap_or_default()))
        .row("records", HumanCount(slow.records).to_string())
        .row("runs", HumanCount(slow.runs).to_string())
        .row("I/O path", io_path(&slow.io))
        .rows(slow.error.clone().map(|error| ("error", error)))
}

fn memory(memory: &MemoryStats) -> Section {
    let [index, heat, filters, cache, buffers] =
        [memory.index, memory.heat, memory.filters, memory.cache, memory.buffers].map(HumanBytes);
    let spent = format!(
        "index {index}, heat {heat}, filters {filters}, cache {cache}, block cache {}, buffers {buffers}",
        HumanBytes(memory.block_cache)
    );
    Section::new("memory").row("budget", HumanBytes(memory.budget).to_string()).row("in use", spent)
}

fn size_within(size: u64, capacity: Option<u64>) -> String {
    match capacity {
        None => format!("{}, with no limit", HumanBytes(size)),
        Some(capacity) => format!("{} of {}", HumanBytes(size), HumanBytes(capacity)),
    }
}

fn io_path(io: &IoStats) -> String {
    match &io.fallback_reason {
        Some(reason) => format!("{} (a fallback: {reason})", io.path),
        None => io.path.to_string(),
    }
}

/// Both tiers' sizes and capacities, in one line.
pub(crate) fn tier_sizes(Stats { fast, slow, .. }: &Stats) -> String {
    format!(
        "fast tier: {}; slow tier: {}",
        size_within(fast.size_bytes, Some(fast.capacity)),
        size_within(slow.used_bytes, slow.capacity),
    )
}

/// The state in which `bench` or `replay` left a store, and the memory that it took.
pub(crate) fn final_state(stats: &Stats, peak_resident: Option<u64>) -> String {
    let [fast, slow, memory] = sections(stats);
    let peak = match peak_resident {
        Some(bytes) => format!("{}, this tool included", HumanBytes(bytes)),
        None => "unknown".into(),
    };
    format!("{fast}\n{slow}\n{}", memory.row("peak resident", peak))
}
