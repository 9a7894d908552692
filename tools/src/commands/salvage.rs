//! `thermocline salvage`

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use thermocline::TierProblem::Swapped;
use thermocline::internals::{Salvaged, salvage};
use thermocline::{Db, Error, Stats};
use thermocline_devices::{BucketUrl, same_file};

use super::check::describe;
use super::encoding::Encoding;
use super::store::{MemoryArgs, check_empty};
use crate::terminal::exit::Failure;
use crate::terminal::{console, progress};
use crate::units::counted;

/// Copy all that is readable of a damaged store into a new one, and say what is missing
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  thermocline salvage data rescued
  thermocline salvage /mnt/hdd/app.slow rescued
  thermocline salvage s3://cold/app rescued

The damaged store is not written to. The exit code is 3 if anything is missing.")]
pub(crate) struct Salvage {
    /// The damaged store's directory, or its slow tier alone
    source: PathBuf,
    /// The directory of the new store, which must be empty or hold an empty store
    destination: PathBuf,
    #[command(flatten)]
    memory: MemoryArgs,
    #[command(flatten)]
    encoding: Encoding,
}

impl Salvage {
    pub(super) fn run(self) -> Result<()> {
        let source = self.source.display();
        let exists = self.source.exists() || BucketUrl::is_meant(&self.source);
        ensure!(exists, "{source} does not exist");
        let destination = self.open_destination()?;
        let bar = progress::bytes("salvaging");
        let salvaged = salvage(&self.source, &destination, &mut progress::follow(&bar));
        drop(bar);
        // The advice in these errors is for someone who opens a store.
        match salvaged {
            Err(Error::ForeignData { .. } | Error::WrongTier { problem: Swapped, .. })
                if !self.source.is_dir() =>
            {
                bail!("{source} is neither a store's directory nor a slow tier")
            }
            salvaged => self.report(&salvaged?),
        }
    }

    fn open_destination(&self) -> Result<Db> {
        let problem = "a store cannot be salvaged into itself; name a new directory";
        ensure!(!same_file(&self.source, &self.destination), Failure::Usage(problem.into()));
        let options = self.memory.options();
        if self.destination.join("fast.tier").exists() {
            // It may be the damaged store, named by mistake, so it is only read at first.
            let stats = match options.clone().read_only(true).open(&self.destination) {
                Err(Error::NoStore { .. }) => Stats::default(),
                opened => opened?.stats(),
            };
            let records = stats.fast.records + stats.slow.records;
            let name = self.destination.display();
            ensure!(records == 0, "{name} already holds records; name a new directory");
        } else {
            check_empty(&self.destination)?;
        }
        Ok(options.open(&self.destination)?)
    }

    fn report(&self, salvaged: &Salvaged) -> Result<()> {
        let Salvaged { copied, lost, lost_keys, unreadable, may_be_out_of_date } = salvaged;
        let unlisted = lost - lost_keys.len() as u64;
        let lines = (unreadable.iter().map(|part| format!("unreadable: {}", describe(part))))
            .chain(lost_keys.iter().map(|key| format!("lost: {}", self.encoding.field(key))))
            .chain((unlisted > 0).then(|| format!("lost: {}", counted(unlisted, "more key"))))
            .chain([format!(
                "copied {} to {}",
                counted(*copied, "record"),
                self.destination.display()
            )]);
        lines.into_iter().try_for_each(|line| console::print(line + "\n"))?;
        if *may_be_out_of_date {
            console::note(
                "warning: without all of the fast tier, values may be out of date and deleted keys may be back",
            );
        }
        if *lost > 0 || !unreadable.is_empty() {
            let missing = format!(
                "lost keys: {lost}; unreadable parts, whose keys are not known: {}",
                unreadable.len()
            );
            return Err(Failure::Damage(format!("the copy is incomplete ({missing})")).into());
        }
        Ok(())
    }
}
