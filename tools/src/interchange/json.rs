//! Reads a record from a line of JSON.

use std::borrow::Cow;
use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::value::RawValue;

use super::Record;
use super::fields::{self, Fields, Names};
use crate::input::quoted;

pub(super) fn record<'a>(line: &'a [u8], names: &Names) -> Result<Record<'a>> {
    let text = fields::utf8(line)?;
    ensure!(
        !text.trim_start().starts_with('['),
        "a JSON array, not an object a line; convert it with jq -c '.[]'"
    );
    let object: BTreeMap<String, &RawValue> = serde_json::from_str(text).map_err(|error| {
        // The parser counts this line as its first.
        let problem = error.to_string().replace(" at line 1 column ", " at column ");
        anyhow!("{} is not one whole JSON object: {problem}", quoted(line))
    })?;
    let mut fields = Fields::default();
    for (name, value) in object {
        for field in names.matching(&name) {
            ensure!(fields[field].is_none(), "two fields are named {:?}", names.0[field]);
            fields[field] = contents(value).with_context(|| format!("{name:?} is not text"))?;
        }
    }
    fields::to_record(fields)
}

/// A string's characters. Anything else stays as it was written, so that `1.50` is not `1.5`.
fn contents(value: &RawValue) -> serde_json::Result<Option<Cow<'_, str>>> {
    Ok(match value.get() {
        "null" => None,
        string if string.starts_with('"') => Some(serde_json::from_str::<String>(string)?.into()),
        other => Some(other.into()),
    })
}
