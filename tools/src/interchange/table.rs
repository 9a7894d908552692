//! Reads a record from a row of CSV or TSV.

use anyhow::{Result, ensure};

use super::Record;
use super::fields::{self, Fields};
use super::header::Header;
use crate::input::Row;

pub(super) fn record<'a>(row: &'a Row, header: &Header) -> Result<Record<'a>> {
    ensure!(
        !row.has_stray_quote(),
        "a field goes on after its closing quote; double the quotes inside it, or give \
         --no-quoting if quotes are ordinary characters"
    );
    ensure!(
        row.len() <= header.width,
        "{} fields, but only {} columns; put quotes around a field that holds the delimiter",
        row.len(),
        header.width
    );
    // It may be the seam of two files, or a record that happens to look so.
    ensure!(
        !header.is_repeated_by(row),
        "the header is repeated; remove this line, or use --no-header if it is a record"
    );
    let mut fields = Fields::default();
    for (field, column) in fields.iter_mut().zip(header.columns) {
        if let Some(column) = column.filter(|&column| column < row.width()) {
            *field = Some(fields::utf8(row.field(column))?.into());
        }
    }
    // A table cannot tell an empty key from one that was left out.
    let [key, _, key_hex, ..] = &mut fields;
    key.take_if(|text| text.is_empty());
    key_hex.take_if(|digits| digits.trim().is_empty());
    fields::to_record(fields)
}
