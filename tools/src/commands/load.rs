//! `thermocline load`

use std::path::PathBuf;
use std::time::SystemTime;

use anyhow::{Context, Result, anyhow};
use thermocline::{Error, Keyspace};

use super::store::{KeyspaceChoice, StoreArgs};
use crate::input::Source;
use crate::interchange::{ReadOptions, Reader, Record};
use crate::terminal::{console, interrupt, progress};
use crate::units::counted;

/// Store the records of a CSV, TSV or JSON Lines file, creating the store if need be
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  thermocline load data records.csv
  thermocline load data users.tsv.gz --key-column id --value-column name --keyspace users
  thermocline dump data | thermocline load copy - --sorted

The columns or fields are key and value, or key_hex and value_hex for any bytes, and expires_ms \
(Unix milliseconds) for a record that expires. Keys and values are never trimmed or retyped.")]
pub(crate) struct Load {
    #[command(flatten)]
    store: StoreArgs,
    /// The records: plain, gz, xz or zst; - is standard input
    file: PathBuf,
    #[command(flatten)]
    keyspace: KeyspaceChoice,
    /// The keys ascend by their bytes: write them straight to the slow tier, all or none
    #[arg(long)]
    sorted: bool,
    #[command(flatten)]
    reading: ReadOptions,
}

/// How far a load has got.
#[derive(Default)]
struct LoadProgress {
    records: u64,
    expired: u64,
    line: u64,
}

impl Load {
    pub(super) fn run(self) -> Result<()> {
        let mut source = Source::open(&self.file)?;
        let bar = match source.size {
            Some(size) => {
                // A read from a pipe may wait for ever, so there Ctrl-C keeps its usual effect.
                interrupt::catch()?;
                let bar = progress::bytes("loading");
                bar.set_length(size);
                bar
            }
            None => progress::spinner("loading"),
        };
        source.bytes = Box::new(bar.wrap_read(source.bytes));
        // The header comes first, so that the wrong file leaves no new store behind.
        let mut reader = self.reading.open(source)?;
        let db = self.store.open_or_create()?;
        let keyspace = self.keyspace.find_or_create(&db)?;

        let mut reached = LoadProgress::default();
        let outcome = match self.sorted {
            true => ingest(&mut reader, &keyspace, &mut reached),
            false => reached.feed(&mut reader, |Record { key, value, expires }| match expires {
                Some(expires) => Ok(keyspace.put_until(key, value, expires)?),
                None => Ok(keyspace.put(key, value)?),
            }),
        };
        let synced = db.sync();
        bar.finish_and_clear();

        let (records, line) = (counted(reached.records, "record"), reached.line);
        outcome.with_context(|| match (reached.records, self.sorted, &synced) {
            (0, ..) => "nothing was loaded".into(),
            (_, true, _) => format!("read {records}, up to line {line}, but nothing was loaded"),
            (_, _, Ok(())) => format!("loaded {records}, up to line {line}, then stopped"),
            (_, _, Err(_)) => format!("wrote {records}, up to line {line}, but could not sync"),
        })?;
        synced.with_context(|| format!("wrote all {records}, but could not sync"))?;
        console::note(format_args!("loaded {records} from {reader}"));
        if reached.expired > 0 {
            let expired = counted(reached.expired, "record");
            console::note(format_args!("{expired} had already expired, by expires_ms"));
        }
        Ok(())
    }
}

fn ingest(reader: &mut Reader, keyspace: &Keyspace, reached: &mut LoadProgress) -> Result<()> {
    let mut ingest = keyspace.ingest()?;
    reached.feed(reader, |Record { key, value, expires }| {
        let added = match expires {
            Some(expires) => ingest.put_until(key, value, expires),
            None => ingest.put(key, value),
        };
        added.map_err(|error| match error {
            Error::Unsorted { .. } => anyhow!(
                "the key is not greater than the one before; sort the keys by their bytes and \
                 give each once, or leave out --sorted"
            ),
            other => other.into(),
        })
    })?;
    Ok(ingest.finish()?)
}

impl LoadProgress {
    /// Hands every record to `store`, and counts those that it takes.
    fn feed(
        &mut self,
        reader: &mut Reader,
        mut store: impl FnMut(Record<'_>) -> Result<()>,
    ) -> Result<()> {
        let (name, now) = (reader.name().to_owned(), SystemTime::now());
        while let Some((line, record)) = reader.next()? {
            interrupt::check()?;
            let is_expired = record.expires.is_some_and(|expires| expires <= now);
            store(record).with_context(|| format!("{name}: line {line}"))?;
            self.records += 1;
            self.expired += u64::from(is_expired);
            self.line = line;
        }
        Ok(())
    }
}
