//! The fields that spell a record, in any format.

use std::borrow::Cow;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::Record;
use crate::input::quoted;

/// The fields' names. Every array of fields is in this order.
pub(super) const NAMES: [&str; 5] = ["key", "value", "key_hex", "value_hex", "expires_ms"];

/// It may stand before hexadecimal digits. Alone, it spells no bytes where nothing would be missed.
const HEX_PREFIX: &str = "0x";

pub(super) type Fields<'a> = [Option<Cow<'a, str>>; NAMES.len()];

/// What one file calls the fields.
pub(super) struct Names(pub(super) [String; NAMES.len()]);

impl Names {
    pub(super) fn new(key: &str, value: &str) -> Self {
        let [_, _, key_hex, value_hex, expires] = NAMES;
        Self([key, value, key_hex, value_hex, expires].map(|name| name.trim().to_lowercase()))
    }

    /// The fields that go by this name, whatever its letter case and the spaces around it.
    pub(super) fn matching(&self, name: &str) -> impl Iterator<Item = usize> {
        let name = name.trim().to_lowercase();
        (0..NAMES.len()).filter(move |&field| self.0[field] == name)
    }
}

pub(super) fn utf8(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes).map_err(|_| {
        anyhow!(
            "{} is not UTF-8; name the file's encoding, as in --encoding windows-1252",
            quoted(bytes)
        )
    })
}

pub(super) fn to_record(fields: Fields<'_>) -> Result<Record<'_>> {
    let [key, value, key_hex, value_hex, expires] = fields;
    let expires = expires.as_deref().map(str::trim).filter(|text| !text.is_empty()).map(|text| {
        // pandas writes the whole numbers of a column that has gaps with a point.
        let millis =
            text.strip_suffix(".0").unwrap_or(text).parse().ok().map(Duration::from_millis);
        millis.and_then(|millis| UNIX_EPOCH.checked_add(millis)).with_context(|| {
            format!("expires_ms {} is not whole milliseconds since 1970", quoted(text.as_bytes()))
        })
    });
    Ok(Record {
        key: bytes("key", key, key_hex)?,
        value: bytes("value", value, value_hex)?,
        expires: expires.transpose()?,
    })
}

fn bytes<'a>(
    name: &str,
    text: Option<Cow<'a, str>>,
    digits: Option<Cow<'a, str>>,
) -> Result<Cow<'a, [u8]>> {
    match (text, digits.as_deref().map(str::trim)) {
        (None, None) => bail!("the {name} is missing"),
        (Some(Cow::Borrowed(text)), None | Some("")) => Ok(text.as_bytes().into()),
        (Some(Cow::Owned(text)), None | Some("")) => Ok(text.into_bytes().into()),
        (text, Some(digits)) => {
            ensure!(
                text.is_none_or(|text| text.is_empty()),
                "both {name} and {name}_hex are given"
            );
            let bytes = hex::decode(digits.strip_prefix(HEX_PREFIX).unwrap_or(digits));
            Ok(bytes.with_context(|| format!("{name}_hex is not hexadecimal"))?.into())
        }
    }
}

pub(super) fn from_record<'a>(record: &'a Record<'_>) -> Fields<'a> {
    let spell = |bytes: &[u8], text: Option<&'a str>| match text {
        Some(text) => (Some(text.into()), None),
        None if bytes.is_empty() => (None, Some(HEX_PREFIX.into())),
        None => (None, Some(hex::encode(bytes).into())),
    };
    // A row with a blank key could be taken for an empty row.
    let key_text = plain_text(&record.key).filter(|key| !key.trim().is_empty());
    let (key, key_hex) = spell(&record.key, key_text);
    let (value, value_hex) = spell(&record.value, plain_text(&record.value));
    let expires = record.expires.map(|time| time.duration_since(UNIX_EPOCH).unwrap_or_default());
    [key, value, key_hex, value_hex, expires.map(|since| since.as_millis().to_string().into())]
}

/// Text that an editor or a terminal leaves as it is.
fn plain_text(bytes: &[u8]) -> Option<&str> {
    let is_fragile = |c: char| (c.is_control() && c != '\t' && c != '\n') || c == '\u{feff}';
    str::from_utf8(bytes).ok().filter(|text| !text.contains(is_fragile))
}
