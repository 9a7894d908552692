//! Writes records so that reading them gives the same bytes and expiry times.

use std::io::{self, Write};

use csv_core::WriterBuilder;

use super::fields::{self, Fields, NAMES};
use super::{Format, Record};

pub(crate) struct Writer<W> {
    output: W,
    /// `None` for JSON Lines.
    table: Option<csv_core::Writer>,
    row: Vec<u8>,
    longest: usize,
}

impl<W: Write> Writer<W> {
    /// Writes the header, if the format has one.
    pub(crate) fn new(output: W, format: Format) -> io::Result<Self> {
        let delimiter = match format {
            Format::Csv => Some(b','),
            Format::Tsv => Some(b'\t'),
            Format::Jsonl => None,
        };
        let table = delimiter.map(|delimiter| WriterBuilder::new().delimiter(delimiter).build());
        let mut writer = Self { output, table, row: Vec::new(), longest: 0 };
        if writer.table.is_some() {
            writer.write_fields(&NAMES.map(|name| Some(name.into())))?;
        }
        Ok(writer)
    }

    pub(crate) fn write(&mut self, record: &Record<'_>) -> io::Result<()> {
        self.write_fields(&fields::from_record(record))
    }

    /// Returns the length of the longest row.
    pub(crate) fn finish(mut self) -> io::Result<u64> {
        self.output.flush().map(|()| self.longest as u64)
    }

    fn write_fields(&mut self, fields: &Fields<'_>) -> io::Result<()> {
        self.row.clear();
        match &mut self.table {
            Some(table) => table_row(table, fields, &mut self.row),
            None => json_line(fields, &mut self.row)?,
        }
        self.longest = self.longest.max(self.row.len());
        self.output.write_all(&self.row)
    }
}

fn table_row(table: &mut csv_core::Writer, fields: &Fields<'_>, row: &mut Vec<u8>) {
    let cells = fields.each_ref().map(|field| field.as_deref().unwrap_or_default().as_bytes());
    // Room for every byte to be doubled, two quotes and a delimiter: no call can run short.
    row.resize(cells.iter().map(|cell| 2 * cell.len() + 3).sum(), 0);
    let mut length = 0;
    for (column, cell) in cells.into_iter().enumerate() {
        if column > 0 {
            length += table.delimiter(&mut row[length..]).1;
        }
        length += table.field(cell, &mut row[length..]).2;
    }
    length += table.terminator(&mut row[length..]).1;
    row.truncate(length);
}

fn json_line(fields: &Fields<'_>, line: &mut Vec<u8>) -> io::Result<()> {
    let [strings @ .., expires] = fields;
    let [.., expires_name] = NAMES;
    let mut before = '{';
    for (name, string) in NAMES.iter().zip(strings) {
        let Some(string) = string else { continue };
        write!(line, "{before}\"{name}\":")?;
        serde_json::to_writer(&mut *line, string)?;
        before = ',';
    }
    if let Some(millis) = expires {
        write!(line, ",\"{expires_name}\":{millis}")?;
    }
    line.write_all(b"}\n")
}
