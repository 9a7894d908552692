//! What a store holds, as JSON. The names are those of the library's `Stats`.

use serde_json::{Value, json};
use thermocline::Stats;

use super::StoreReport;

/// Reads, writes and migration are left out: their counts start at zero when a store is opened.
pub(crate) fn render(report: &StoreReport) -> Value {
    let Stats { fast, slow, memory, .. } = &report.stats;
    let heat = report
        .heat
        .iter()
        .map(|band| json!({ "least": band.least, "records": band.records, "bytes": band.bytes }));
    let codecs = report.codecs.iter().map(|total| {
        (total.codec, json!({ "runs": total.runs, "records": total.records, "bytes": total.bytes }))
    });
    json!({
        "fast": fast,
        "slow": slow,
        "memory": memory,
        "heat": heat.collect::<Value>(),
        "codecs": codecs.collect::<Value>(),
    })
}
