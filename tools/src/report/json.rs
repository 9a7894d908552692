//! What a store holds, as JSON. The names are those of the library's `Stats`.

use serde_json::{Value, json};
use thermocline::{IoStats, Stats};

use super::store::UNLIMITED;

/// The store's state. Counts of activity are left out: they start at zero when it is opened.
pub(crate) fn store(stats: &Stats) -> Value {
    let Stats { fast, slow, memory, .. } = stats;
    json!({
        "fast": {
            "capacity": fast.capacity,
            "size": fast.size,
            "live_bytes": fast.live_bytes,
            "bookkeeping_bytes": fast.bookkeeping_bytes,
            "high_watermark": fast.high_watermark,
            "low_watermark": fast.low_watermark,
            "records": fast.records,
            "io": io_path(&fast.io),
            "error": fast.error,
        },
        "slow": {
            "capacity": (slow.capacity != UNLIMITED).then_some(slow.capacity),
            "used_bytes": slow.used_bytes,
            "snappy_bytes": slow.snappy_bytes,
            "gzip_bytes": slow.gzip_bytes,
            "records": slow.records,
            "runs": slow.runs,
            "io": io_path(&slow.io),
            "error": slow.error,
        },
        "memory": {
            "budget": memory.budget,
            "index": memory.index,
            "heat": memory.heat,
            "filters": memory.filters,
            "cache": memory.cache,
            "buffers": memory.buffers,
        },
    })
}

fn io_path(io: &IoStats) -> Value {
    json!({ "path": io.path.to_string(), "fallback_reason": io.fallback_reason })
}
