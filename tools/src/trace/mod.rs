//! Access traces, streamed from the formats in which they are published or saved.
//!
//! The first lines tell `detect` the `layout`, which then turns each row into a request.

mod detect;
mod layout;
mod ranges;
mod warmup;

use std::fmt;
use std::io::Read;
use std::path::PathBuf;

use anyhow::{Context, Result};

use self::layout::Layout;
pub(crate) use self::ranges::{RangeOptions, RangeRequest, RangeTrace};
pub(crate) use self::warmup::Warmup;
use crate::input::{Lines, Row, Rows, Source, decompressed};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RequestKind {
    Get,
    Put,
    Delete,
}

pub(crate) struct Request<'a> {
    pub(crate) operation: RequestKind,
    pub(crate) key: &'a [u8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum TraceFormat {
    /// A key a line
    Keys,
    /// start-block block-count ignored request-number
    #[value(alias = "lis")]
    Arc,
    /// user,item,category,behaviour,time
    Taobao,
    /// time,key,key-size,value-size,client,operation,ttl
    Twitter,
    /// time,host,disk,type,offset,size,latency
    Msr,
    /// A header, and a column of keys
    Csv,
}

#[derive(clap::Args)]
pub(crate) struct TraceOptions {
    /// The trace: plain, gz, xz or zst; - is standard input
    #[arg(value_name = "TRACE")]
    pub(crate) path: PathBuf,
    /// The trace's format [default: detected]
    #[arg(long, value_enum, ignore_case = true)]
    format: Option<TraceFormat>,
    /// Read the trace as CSV, with its keys in the column of this name [default: key]
    #[arg(long, alias = "key_column", value_name = "NAME")]
    key_column: Option<String>,
}

impl TraceOptions {
    pub(crate) fn open(&self) -> Result<Trace> {
        let Source { name, bytes, .. } = Source::open(&self.path)?;
        self.start(bytes, name.clone()).context(name)
    }

    fn start(&self, source: Box<dyn Read>, name: String) -> Result<Trace> {
        let mut lines = Lines::new(decompressed(source)?);
        let head = lines.peek(detect::HEAD_LINES)?;
        let found = detect::detect(&head, self.format, self.key_column.as_deref())?;
        let header = found.preamble.checked_sub(1).map(|last| Row::of(head[last], found.separator));
        for _ in 0..found.preamble {
            lines.next()?;
        }
        let rows = Rows::new(lines, found.separator);
        let header = header.unwrap_or_default();
        Ok(Trace { name, rows, layout: found.layout, preamble: found.preamble, header })
    }
}

/// A trace that is being read. Its memory does not grow with its length.
pub(crate) struct Trace {
    name: String,
    rows: Rows,
    layout: Layout,
    preamble: usize,
    /// The last line of that.
    header: Row,
}

impl Trace {
    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// The next request, or an error that names the file and the line.
    pub(crate) fn next_request(&mut self) -> Result<Option<Request<'_>>> {
        self.next_with(Layout::request)
    }

    fn next_with<'a, T>(
        &'a mut self,
        parse: impl FnOnce(Layout, &'a Row) -> Result<T>,
    ) -> Result<Option<T>> {
        let Some(row) = self.rows.next().with_context(|| self.name.clone())? else {
            return Ok(None);
        };
        let request = parse(self.layout, row);
        request.map(Some).with_context(|| format!("{}: line {}", self.name, row.line_number))
    }
}

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, read as {}", self.name, self.layout)?;
        match self.preamble {
            0 => Ok(()),
            1 => write!(f, " below a line of heading"),
            lines => write!(f, " below {lines} lines of heading"),
        }
    }
}
