//! `thermocline dump`

use std::io::{self, BufWriter, IsTerminal};

use anyhow::{Context, Result};
use indicatif::ProgressBar;

use super::encoding::Encoding;
use super::range::RangeOptions;
use super::store::{KeyspaceChoice, StoreArgs};
use crate::interchange::{DEFAULT_MAX_LINE, Format, Record, Writer};
use crate::terminal::console::{self, CANNOT_PRINT};
use crate::terminal::progress;
use crate::units::{MIB, counted};

/// Print a keyspace as CSV, TSV or JSON Lines, which `load` reads back exactly
#[derive(clap::Args)]
#[command(mut_arg("hex", |hex| hex.help("Give --prefix, --from and --to in hexadecimal")))]
#[command(after_help = "\
Examples:
  thermocline dump data > records.csv
  thermocline dump data --keyspace users --format jsonl | gzip > users.jsonl.gz

A key or a value that is not plain text goes in key_hex or value_hex. An expiry time goes in \
expires_ms, as Unix milliseconds.")]
pub(crate) struct Dump {
    #[command(flatten)]
    store: StoreArgs,
    /// How to print the records
    #[arg(long, alias = "output-format", value_enum, ignore_case = true)]
    #[arg(default_value_t = Format::Csv)]
    format: Format,
    #[command(flatten)]
    keyspace: KeyspaceChoice,
    #[command(flatten)]
    range: RangeOptions,
    #[command(flatten)]
    encoding: Encoding,
}

impl Dump {
    pub(super) fn run(self) -> Result<()> {
        let range = self.range.decode(self.encoding)?;
        let db = self.store.open_to_read()?;
        let keyspace = self.keyspace.find(&db)?;

        let stdout = io::stdout().lock();
        // A spinner would draw over the records.
        let spinner =
            if stdout.is_terminal() { ProgressBar::hidden() } else { progress::spinner("dumping") };
        let mut writer = Writer::new(BufWriter::new(stdout), self.format).context(CANNOT_PRINT)?;
        for record in range.within(&keyspace)?.records_with_expiry() {
            let (key, value, expires) = record?;
            let record = Record { key: key[..].into(), value: value[..].into(), expires };
            writer.write(&record).context(CANNOT_PRINT)?;
        }
        let longest = writer.finish().context(CANNOT_PRINT)?;
        drop(spinner);

        if longest > DEFAULT_MAX_LINE {
            console::note(format_args!("load will need --max-line {}m", longest.div_ceil(MIB)));
        }
        let others = db.keyspaces().len() as u64;
        if self.keyspace.name.is_none() && others > 0 {
            let others = counted(others, "named keyspace");
            console::note(format_args!("left out {others}; dump each with --keyspace"));
        }
        Ok(())
    }
}
