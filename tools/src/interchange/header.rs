//! Finds a table's delimiter and columns from its first lines.

use anyhow::{Result, bail, ensure};

use super::fields::{NAMES, Names};
use crate::input::{Row, Separator, quoted};

pub(super) struct Header {
    pub(super) separator: Separator,
    /// The column of each field.
    pub(super) columns: [Option<usize>; NAMES.len()],
    /// The columns that a row may have.
    pub(super) width: usize,
    /// The header itself, if the table has one.
    pub(super) row: Option<Row>,
    /// The lines above the header that are not blank.
    pub(super) title_lines: usize,
}

impl Header {
    /// The first line that names a column of keys and a column of values.
    pub(super) fn find(
        head: &[&[u8]],
        separators: &[Separator],
        names: &Names,
    ) -> Result<Option<Self>> {
        for (title_lines, line) in head.iter().enumerate() {
            for &separator in separators {
                let row = Row::of(line, separator);
                let (mut columns, mut repeated) = ([None; NAMES.len()], None);
                for column in 0..row.len() {
                    for field in names.matching(&String::from_utf8_lossy(row.field(column))) {
                        repeated = columns[field].replace(column).map(|_| field).or(repeated);
                    }
                }
                let [key, value, key_hex, value_hex, _] = columns;
                if key.or(key_hex).is_none() || value.or(value_hex).is_none() {
                    continue;
                }
                if let Some(field) = repeated {
                    bail!("the header has two columns named {:?}", names.0[field]);
                }
                let width = row.len();
                return Ok(Some(Self { separator, columns, width, row: Some(row), title_lines }));
            }
        }
        Ok(None)
    }

    /// For a table of keys and values alone, whose first line is a record.
    pub(super) fn implied(first_line: &[u8], separators: &[Separator]) -> Result<Self> {
        let splits = |separator: &&Separator| Row::of(first_line, **separator).width() > 1;
        let mut fitting = separators.iter().filter(splits);
        let first_line = quoted(first_line);
        let Some(&separator) = fitting.next() else {
            bail!("the first line, {first_line}, has no delimiter between a key and a value");
        };
        ensure!(
            fitting.next().is_none(),
            "the first line, {first_line}, has several kinds of delimiter; choose with --delimiter"
        );
        let columns = [Some(0), Some(1), None, None, None];
        Ok(Self { separator, columns, width: 2, row: None, title_lines: 0 })
    }

    pub(super) fn is_repeated_by(&self, row: &Row) -> bool {
        self.row.as_ref().is_some_and(|header| {
            (0..self.width).all(|at| header.trimmed(at).eq_ignore_ascii_case(row.trimmed(at)))
        })
    }

    /// Whether the header has spaces after its delimiters, as the rows then probably do.
    pub(super) fn is_padded(&self) -> bool {
        self.row
            .as_ref()
            .is_some_and(|row| (1..self.width).any(|at| row.field(at).starts_with(b" ")))
    }

    /// The names of the columns that are no field of a record.
    pub(super) fn unused(&self) -> Vec<String> {
        let Some(header) = &self.row else { return Vec::new() };
        let unused = (0..self.width).filter(|&column| !self.columns.contains(&Some(column)));
        unused.map(|column| quoted(header.trimmed(column))).collect()
    }
}
