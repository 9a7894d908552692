//! `thermocline scan`

use std::io::{self, BufWriter, Write};
use std::iter;

use anyhow::{Context, Result};
use thermocline::Bytes;

use super::encoding::Encoding;
use super::range::RangeOptions;
use super::store::{KeyspaceChoice, StoreArgs};
use crate::terminal::console::CANNOT_PRINT;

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
    store: StoreArgs,
    #[command(flatten)]
    range: RangeOptions,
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
    keyspace: KeyspaceChoice,
    #[command(flatten)]
    encoding: Encoding,
}

impl Scan {
    pub(super) fn run(self) -> Result<()> {
        let range = self.range.decode(self.encoding)?;
        let keyspace = self.keyspace.find(&self.store.open_to_read()?)?;
        let records = range.within(&keyspace)?.records();
        let field = |bytes: Bytes| self.encoding.field(&bytes);
        if self.keys_only {
            self.print(records.keys(), field)
        } else {
            self.print(records, |(key, value)| format!("{}\t{}", field(key), field(value)))
        }
    }

    fn print<T>(
        &self,
        mut items: impl DoubleEndedIterator<Item = thermocline::Result<T>>,
        line: impl Fn(T) -> String,
    ) -> Result<()> {
        let mut stdout = BufWriter::new(io::stdout().lock());
        let in_order =
            iter::from_fn(|| if self.reverse { items.next_back() } else { items.next() });
        for item in in_order.take(self.limit.unwrap_or(usize::MAX)) {
            writeln!(stdout, "{}", line(item?)).context(CANNOT_PRINT)?;
        }
        stdout.flush().context(CANNOT_PRINT)
    }
}
