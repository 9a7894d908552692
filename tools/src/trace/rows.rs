//! Lines split into fields.

use anyhow::{Result, bail};
use csv_core::{ReadRecordResult, ReaderBuilder};

use super::lines::{Lines, MAX_LINE_BYTES};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Separator {
    /// The whole line is one field.
    None,
    /// Any run of white space.
    Spaces,
    /// This byte, with quoting as in CSV.
    Delimiter(u8),
}

#[derive(Default)]
pub(super) struct Row {
    /// Where the row starts. A quoted field can carry it over more lines.
    pub(super) line_number: u64,
    bytes: Vec<u8>,
    /// Where each field ends in `bytes`.
    ends: Vec<usize>,
}

impl Row {
    /// Splits one line alone.
    pub(super) fn of(line: &[u8], separator: Separator) -> Self {
        let mut row = Self::default();
        Splitter::new(separator).feed(line, &mut row);
        row
    }

    /// The number of fields, not counting the empty ones that spreadsheets add at the end.
    pub(super) fn len(&self) -> usize {
        (0..self.ends.len()).rposition(|index| !self.trimmed(index).is_empty()).map_or(0, |i| i + 1)
    }

    /// Empty if the row is shorter than that.
    pub(super) fn field(&self, index: usize) -> &[u8] {
        self.joined(index, index)
    }

    pub(super) fn trimmed(&self, index: usize) -> &[u8] {
        self.field(index).trim_ascii()
    }

    /// Neighbouring fields as one, without the separators between them.
    pub(super) fn joined(&self, first: usize, last: usize) -> &[u8] {
        let Some(&end) = self.ends.get(last) else { return &[] };
        &self.bytes[first.checked_sub(1).map_or(0, |previous| self.ends[previous])..end]
    }

    fn push(&mut self, field: &[u8]) {
        self.bytes.extend_from_slice(field);
        self.ends.push(self.bytes.len());
    }
}

enum Splitter {
    None,
    Spaces,
    Csv(Box<csv_core::Reader>),
}

impl Splitter {
    fn new(separator: Separator) -> Self {
        match separator {
            Separator::None => Self::None,
            Separator::Spaces => Self::Spaces,
            Separator::Delimiter(byte) => {
                Self::Csv(Box::new(ReaderBuilder::new().delimiter(byte).build()))
            }
        }
    }

    /// Adds a line to `row`. Returns false if a quote is still open at its end.
    fn feed(&mut self, line: &[u8], row: &mut Row) -> bool {
        match self {
            Self::None => row.push(line),
            Self::Spaces => {
                let words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
                words.for_each(|word| row.push(word));
            }
            Self::Csv(reader) => {
                return feed_csv(reader, line, row) || feed_csv(reader, b"\n", row);
            }
        }
        true
    }
}

/// Returns true if `input` finished the row.
fn feed_csv(reader: &mut csv_core::Reader, input: &[u8], row: &mut Row) -> bool {
    // A byte of input yields a byte or a field at most, so with this room one call reads it all.
    let (bytes, ends) = (row.bytes.len(), row.ends.len());
    row.bytes.resize(bytes + input.len() + 1, 0);
    row.ends.resize(ends + input.len() + 1, 0);
    let (outcome, _, new_bytes, new_ends) =
        reader.read_record(input, &mut row.bytes[bytes..], &mut row.ends[ends..]);
    row.bytes.truncate(bytes + new_bytes);
    row.ends.truncate(ends + new_ends);
    outcome == ReadRecordResult::Record
}

pub(super) struct Rows {
    lines: Lines,
    splitter: Splitter,
    row: Row,
}

impl Rows {
    pub(super) fn new(lines: Lines, separator: Separator) -> Self {
        Self { lines, splitter: Splitter::new(separator), row: Row::default() }
    }

    /// The next row that has anything in it.
    pub(super) fn next(&mut self) -> Result<Option<&Row>> {
        let row = &mut self.row;
        while let Some(line) = self.lines.next()? {
            row.bytes.clear();
            row.ends.clear();
            row.line_number = line.number;
            let mut finished = self.splitter.feed(&line.text, row);
            while !finished {
                let has_room = row.bytes.len() + row.ends.len() <= MAX_LINE_BYTES;
                match self.lines.next()? {
                    Some(line) if has_room => finished = self.splitter.feed(&line.text, row),
                    _ => bail!("line {}: a quote opens here and is not closed", row.line_number),
                }
            }
            if row.len() > 0 {
                return Ok(Some(row));
            }
        }
        Ok(None)
    }
}
