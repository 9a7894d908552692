//! Streams the records of a file whose format is known.

use std::fmt;

use anyhow::{Context, Result, anyhow};

use super::fields::Names;
use super::header::Header;
use super::{Record, json, table};
use crate::input::{Lines, Rows, TooLong};
use crate::units::counted;

pub(crate) struct Reader {
    pub(super) name: String,
    pub(super) body: Body,
}

pub(super) enum Body {
    Table(Rows, Header),
    Json(Lines, Names),
}

impl Reader {
    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// The next record and the line that it starts on, or an error that names the file and the line.
    pub(crate) fn next(&mut self) -> Result<Option<(u64, Record<'_>)>> {
        let next = match &mut self.body {
            Body::Table(rows, header) => {
                rows.next().map(|row| row.map(|row| (row.line_number, table::record(row, header))))
            }
            Body::Json(lines, names) => lines
                .next()
                .map(|line| line.map(|line| (line.number, json::record(&line.text, names)))),
        };
        let Some((line, record)) = next.map_err(|error| explain(error, &self.name))? else {
            return Ok(None);
        };
        Ok(Some((line, record.with_context(|| format!("{}: line {line}", self.name))?)))
    }
}

pub(super) fn explain(error: anyhow::Error, name: &str) -> anyhow::Error {
    let remedy = if error.is::<TooLong>() { "; --max-line raises the limit" } else { "" };
    anyhow!("{name}: {error:#}{remedy}")
}

/// The file's name, and whatever about its reading may surprise.
impl fmt::Display for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)?;
        let Body::Table(_, header) = &self.body else { return Ok(()) };
        if header.title_lines > 0 {
            write!(f, "; skipped {} above the header", counted(header.title_lines as u64, "line"))?;
        }
        if header.is_padded() {
            f.write_str("; spaces after a delimiter were kept as part of the keys and values")?;
        }
        match &header.unused()[..] {
            [] => Ok(()),
            unused => write!(f, "; columns left out: {}", unused.join(", ")),
        }
    }
}
