//! What a store holds, as JSON. The names are those of the library's `Stats`.

use serde_json::{Value, json};
use thermocline::Stats;

use super::Survey;

/// Reads, writes and migration are left out: their counts start at zero when a store is opened.
pub(crate) fn survey(survey: &Survey) -> Value {
    let Stats { fast, slow, memory, .. } = &survey.stats;
    let heat = survey
        .heat
        .iter()
        .map(|band| json!({ "least": band.least, "records": band.records, "bytes": band.bytes }));
    let codecs = survey.codecs.iter().map(|total| {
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
