//! `thermocline migrate`

use anyhow::Result;
use thermocline::{Db, Keyspace, Placement};

use super::encoding::Encoding;
use super::range::{Range, RangeOptions};
use super::store::{KeyspaceChoice, StoreArgs};
use crate::terminal::{console, progress};
use crate::units::counted;

/// Demote or promote a range of keys, or everything, now
#[derive(clap::Args)]
#[command(mut_arg("hex", |hex| hex.help("Give --prefix, --from and --to in hexadecimal")))]
#[command(after_help = "\
Examples:
  thermocline migrate data demote
  thermocline migrate data promote --prefix user/

With neither a range nor --keyspace, every keyspace moves, but for those that are pinned to a \
tier. Promotion stops with an error at half of the fast tier.")]
pub(crate) struct Migrate {
    #[command(flatten)]
    store: StoreArgs,
    /// Which way the records go
    #[arg(value_enum)]
    direction: MigrateDirection,
    #[command(flatten)]
    keyspace: KeyspaceChoice,
    #[command(flatten)]
    range: RangeOptions,
    #[command(flatten)]
    encoding: Encoding,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum MigrateDirection {
    /// To the slow tier
    Demote,
    /// To the fast tier
    Promote,
}

impl Migrate {
    pub(super) fn run(self) -> Result<()> {
        let range = self.range.decode(self.encoding)?;
        let db = self.store.open_to_write()?;
        let keyspace = self.keyspace.find(&db)?;
        let spinner = progress::spinner("migrating");
        let outcome = if self.range.is_given() || self.keyspace.name.is_some() {
            self.move_range(range, &keyspace)
        } else {
            self.move_everything(&db)
        };
        // What moved before a failure stays moved, so it is synced and told either way.
        let synced = db.sync();
        drop(spinner);
        let moved = db.stats().migration;
        let (verb, count) = match self.direction {
            MigrateDirection::Demote => ("demoted", moved.demoted + moved.evicted),
            MigrateDirection::Promote => ("promoted", moved.promoted),
        };
        console::note(format_args!("{verb} {}", counted(count, "record")));
        Ok(outcome.and(synced)?)
    }

    fn move_range(&self, range: Range, keyspace: &Keyspace) -> thermocline::Result<()> {
        let selection = range.within(keyspace)?;
        match self.direction {
            MigrateDirection::Demote => selection.demote(),
            MigrateDirection::Promote => selection.promote(),
        }
    }

    fn move_everything(&self, db: &Db) -> thermocline::Result<()> {
        match self.direction {
            MigrateDirection::Demote => db.demote_all(),
            MigrateDirection::Promote => [Keyspace::clone(db)]
                .into_iter()
                .chain(db.keyspaces())
                .filter(|keyspace| keyspace.placement() != Placement::Slow)
                .try_for_each(|keyspace| keyspace.promote(..)),
        }
    }
}
