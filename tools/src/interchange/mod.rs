//! Records as CSV, TSV or JSON Lines: what `dump` writes and `load` reads.
//!
//! Every format has the same `fields`. The `reader` finds them in a `table`, by its `header`, or in
//! a `json` object.

mod fields;
mod header;
mod json;
mod options;
mod reader;
mod table;
mod writer;

use std::borrow::Cow;
use std::time::SystemTime;

pub(crate) use options::{DEFAULT_MAX_LINE, ReadOptions};
pub(crate) use reader::Reader;
pub(crate) use writer::Writer;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    Csv,
    Tsv,
    #[value(alias = "ndjson", alias = "json")]
    Jsonl,
}

pub(crate) struct Record<'a> {
    pub(crate) key: Cow<'a, [u8]>,
    pub(crate) value: Cow<'a, [u8]>,
    pub(crate) expires: Option<SystemTime>,
}
