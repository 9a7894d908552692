//! Lines split into fields.

use std::iter::repeat_n;

use anyhow::{Context, Result};

use super::lines::{Line, Lines, TooLong};
use super::splitter::Splitter;

/// What spreadsheets and databases put between fields.
pub(crate) const DELIMITERS: [u8; 4] = *b",;\t|";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Separator {
    /// The whole line is one field.
    None,
    /// Any run of white space.
    Spaces,
    /// This byte, with quoting as in CSV.
    Delimiter(u8),
    /// This byte, with quotes as ordinary characters.
    Unquoted(u8),
}

#[derive(Default)]
pub(crate) struct Row {
    /// Where the row starts. A quoted field can carry it over more lines.
    pub(crate) line_number: u64,
    pub(super) bytes: Vec<u8>,
    /// Where each field ends in `bytes`.
    pub(super) ends: Vec<usize>,
    /// The row as it was written, if quotes have a meaning.
    pub(super) spelling: Vec<u8>,
}

impl Row {
    /// Splits one line alone.
    pub(crate) fn of(line: &[u8], separator: Separator) -> Self {
        let mut row = Self::default();
        Splitter::new(separator).feed(&[], line, b'\n', &mut row);
        row
    }

    /// The number of fields, not counting the empty ones that spreadsheets add at the end.
    pub(crate) fn len(&self) -> usize {
        (0..self.ends.len()).rposition(|index| !self.trimmed(index).is_empty()).map_or(0, |i| i + 1)
    }

    /// The number of fields, empty or not.
    pub(crate) fn width(&self) -> usize {
        self.ends.len()
    }

    /// Whether a quoted field goes on after its closing quote. Its quotes have then been lost.
    pub(crate) fn has_stray_quote(&self) -> bool {
        let mut rest = &self.spelling[..];
        for field in (0..self.width()).map(|index| self.field(index)) {
            let mut length = field.len();
            if let Some(inside) = rest.strip_prefix(b"\"") {
                let escaped =
                    field.iter().flat_map(|byte| repeat_n(byte, 1 + usize::from(*byte == b'"')));
                length = escaped.clone().count() + 2;
                if !escaped.chain(b"\"").eq(inside.iter().take(length - 1)) {
                    return true;
                }
            }
            rest = rest.get(length + 1..).unwrap_or_default();
        }
        false
    }

    /// Empty if the row is shorter than that.
    pub(crate) fn field(&self, index: usize) -> &[u8] {
        self.joined(index, index)
    }

    pub(crate) fn trimmed(&self, index: usize) -> &[u8] {
        self.field(index).trim_ascii()
    }

    /// Neighbouring fields as one, without the separators between them.
    pub(crate) fn joined(&self, first: usize, last: usize) -> &[u8] {
        let Some(&end) = self.ends.get(last) else { return &[] };
        &self.bytes[first.checked_sub(1).map_or(0, |previous| self.ends[previous])..end]
    }

    pub(super) fn push(&mut self, field: &[u8]) {
        self.bytes.extend_from_slice(field);
        self.ends.push(self.bytes.len());
    }
}

pub(crate) struct Rows {
    lines: Lines,
    splitter: Splitter,
    row: Row,
}

impl Rows {
    pub(crate) fn new(lines: Lines, separator: Separator) -> Self {
        Self { lines, splitter: Splitter::new(separator), row: Row::default() }
    }

    /// The next row that has anything in it.
    pub(crate) fn next(&mut self) -> Result<Option<&Row>> {
        let (row, max_bytes) = (&mut self.row, self.lines.max_bytes);
        let ending = |line: &Line| if line.ends_with_return { b'\r' } else { b'\n' };
        while let Some(line) = self.lines.next()? {
            row.bytes.clear();
            row.ends.clear();
            row.spelling.clear();
            let number = line.number;
            row.line_number = number;
            let unclosed = || format!("line {number}: a quote opens here and is not closed");
            let mut finished = self.splitter.feed(&[], &line.text, ending(line), row);
            while !finished {
                let line = self.lines.next()?.with_context(unclosed)?;
                if row.spelling.len() + line.gap.len() + line.text.len() > max_bytes {
                    return Err(TooLong(max_bytes)).with_context(unclosed);
                }
                finished = self.splitter.feed(&line.gap, &line.text, ending(line), row);
            }
            if row.len() > 0 {
                return Ok(Some(row));
            }
        }
        Ok(None)
    }
}
