//! What the fields of a row mean, in each format.

use std::fmt;

use anyhow::{Result, anyhow, ensure};

use super::Request;
use super::RequestKind::{self, Delete, Get, Put};
use crate::input::{Row, quoted};

const TAOBAO_BEHAVIOURS: &[(&str, RequestKind)] =
    &[("pv", Get), ("fav", Get), ("cart", Put), ("buy", Put)];

const TWITTER_OPERATIONS: &[(&str, RequestKind)] = &[
    ("get", Get),
    ("gets", Get),
    ("set", Put),
    ("add", Put),
    ("replace", Put),
    ("cas", Put),
    ("append", Put),
    ("prepend", Put),
    ("incr", Put),
    ("decr", Put),
    ("delete", Delete),
];

const MSR_TYPES: &[(&str, RequestKind)] = &[("read", Get), ("write", Put)];

#[derive(Clone, Copy)]
pub(super) enum Layout {
    Keys,
    Arc,
    Taobao,
    Twitter,
    /// The block traces of Microsoft Research Cambridge.
    Msr,
    Csv {
        key_column: usize,
        length_column: Option<usize>,
        columns: usize,
    },
}

impl Layout {
    pub(super) fn request(self, row: &Row) -> Result<Request<'_>> {
        let fields = row.len();
        let (operation, key) = match self {
            Self::Keys => (Get, row.field(0)),
            Self::Arc => {
                ensure!(
                    fields == 4,
                    "expected the 4 numbers of an ARC trace, found {fields} fields"
                );
                for index in 1..fields {
                    number(row.field(index), "field")?;
                }
                (Get, number(row.field(0), "starting block")?)
            }
            Self::Taobao => {
                ensure!(fields == 5, "expected the 5 fields of a Taobao log, found {fields}");
                let behaviour = operation(row.trimmed(3), TAOBAO_BEHAVIOURS)?;
                (behaviour, number(row.trimmed(1), "item")?)
            }
            Self::Twitter => {
                ensure!(fields >= 7, "expected the 7 fields of a Twitter trace, found {fields}");
                // Keys are not quoted and may hold commas, so count the other fields from the end.
                number(row.trimmed(fields - 5), "key size")?;
                number(row.trimmed(fields - 4), "value size")?;
                (operation(row.trimmed(fields - 2), TWITTER_OPERATIONS)?, row.joined(1, fields - 6))
            }
            Self::Msr => {
                ensure!(fields == 7, "expected the 7 fields of an MSR trace, found {fields}");
                number(row.trimmed(5), "size")?;
                (operation(row.trimmed(3), MSR_TYPES)?, number(row.trimmed(4), "offset")?)
            }
            Self::Csv { key_column, columns, .. } => {
                ensure!(fields <= columns, "{fields} fields, but the header has only {columns}");
                (Get, row.field(key_column))
            }
        };
        ensure!(!key.is_empty(), "the key is missing");
        Ok(Request { operation, key })
    }

    /// The request's operation, its key as a number, and its length.
    pub(super) fn range(self, row: &Row) -> Result<(RequestKind, u64, u64)> {
        let Request { operation, key } = self.request(row)?;
        let length_column = match self {
            Self::Arc => Some(1),
            Self::Msr => Some(5),
            Self::Csv { length_column, .. } => length_column,
            Self::Keys | Self::Taobao | Self::Twitter => None,
        };
        let length = length_column.map_or(Ok(1), |column| value(row.trimmed(column), "length"));
        Ok((operation, value(key.trim_ascii(), "key")?, length?))
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Keys => write!(f, "a key a line"),
            Self::Arc => write!(f, "an ARC trace"),
            Self::Taobao => write!(f, "a Taobao log"),
            Self::Twitter => write!(f, "a Twitter cache trace"),
            Self::Msr => write!(f, "an MSR Cambridge trace"),
            Self::Csv { key_column, .. } => write!(f, "CSV with keys in column {}", key_column + 1),
        }
    }
}

fn number<'a>(field: &'a [u8], name: &str) -> Result<&'a [u8]> {
    let is_number = !field.is_empty() && field.iter().all(u8::is_ascii_digit);
    ensure!(is_number, "the {name} {} is not a whole number", quoted(field));
    Ok(field)
}

fn value(field: &[u8], name: &str) -> Result<u64> {
    let parsed = String::from_utf8_lossy(number(field, name)?).parse();
    parsed.map_err(|_| anyhow!("the {name} {} is too large", quoted(field)))
}

fn operation(field: &[u8], known: &[(&str, RequestKind)]) -> Result<RequestKind> {
    let found = known.iter().find(|(name, _)| field.eq_ignore_ascii_case(name.as_bytes()));
    found.map(|&(_, operation)| operation).ok_or_else(|| {
        let names: Vec<_> = known.iter().map(|&(name, _)| name).collect();
        anyhow!("the operation {} is not one of {}", quoted(field), names.join(", "))
    })
}
