//! `thermocline scan`

use std::ffi::OsString;
use std::io::{self, BufWriter, Write};
use std::ops::Bound;

use anyhow::{Context, Result};
use thermocline::Bytes;

use super::Store;
use super::encoding::Encoding;
use crate::console::CANNOT_PRINT;

/// Print records in key order, one a line
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  thermocline scan data --prefix user/
  thermocline scan data --from a --to m --reverse --limit 10

A tab separates key and value. Backslashes, control characters and bytes that are not UTF-8 are \
escaped: \\\\, \\t, \\n, \\r, \\xff.")]
pub(crate) struct Scan {
    #[command(flatten)]
    store: Store,
    /// Only keys that begin with this
    #[arg(long, allow_negative_numbers = true)]
    prefix: Option<OsString>,
    /// Only this key and those after it
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    from: Option<OsString>,
    /// Only keys before this one
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    to: Option<OsString>,
    /// Start with the last key
    #[arg(long)]
    reverse: bool,
    /// Stop after this many records
    #[arg(long, value_name = "COUNT")]
    limit: Option<usize>,
    /// Leave out the values
    #[arg(long)]
    keys_only: bool,
    #[command(flatten)]
    encoding: Encoding,
}

impl Scan {
    pub(super) fn run(self) -> Result<()> {
        let (start, end) = self.bounds()?;
        let db = self.store.open_to_read()?;
        if end.as_ref().is_some_and(|end| *end <= start) {
            return Ok(());
        }
        let end = end.map_or(Bound::Unbounded, Bound::Excluded);
        let records = db.range((Bound::Included(start), end));
        if self.reverse { self.print(records.rev()) } else { self.print(records) }
    }

    /// The first key that all the options allow, and the first after it that one of them forbids.
    fn bounds(&self) -> Result<(Vec<u8>, Option<Vec<u8>>)> {
        let decode = |name, argument: &Option<OsString>| {
            argument.as_ref().map(|key| self.encoding.argument(name, key)).transpose()
        };
        let prefix = decode("--prefix", &self.prefix)?.unwrap_or_default();
        let from = decode("--from", &self.from)?.unwrap_or_default();
        let end = decode("--to", &self.to)?.into_iter().chain(end_of_prefix(&prefix)).min();
        Ok((from.max(prefix), end))
    }

    fn print(
        &self,
        records: impl Iterator<Item = thermocline::Result<(Bytes, Bytes)>>,
    ) -> Result<()> {
        let mut stdout = BufWriter::new(io::stdout().lock());
        for record in records.take(self.limit.unwrap_or(usize::MAX)) {
            let (key, value) = record?;
            let key = self.encoding.field(&key);
            if self.keys_only {
                writeln!(stdout, "{key}").context(CANNOT_PRINT)?;
            } else {
                writeln!(stdout, "{key}\t{}", self.encoding.field(&value)).context(CANNOT_PRINT)?;
            }
        }
        stdout.flush().context(CANNOT_PRINT)
    }
}

/// The least key above all those that begin with `prefix`, if there is one.
fn end_of_prefix(prefix: &[u8]) -> Option<Vec<u8>> {
    let last = prefix.iter().rposition(|&byte| byte != u8::MAX)?;
    let mut end = prefix[..=last].to_vec();
    end[last] += 1;
    Some(end)
}
