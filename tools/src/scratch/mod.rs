//! A store that lasts for one run: it overwrites nothing, and leaves nothing behind.

mod directory;
mod raw_device;
mod tier;

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;
use thermocline::{Db, Options, Policy};

use self::tier::{Capacity, ScratchTier};
use crate::exit::Failure;
use crate::units::{HumanBytes, MIB, parse_size};
use crate::workload::Records;
use crate::{console, interrupt, progress};

/// The engine's least tier, and its least memory budget.
pub(crate) const MIN_SIZE: u64 = MIB;
const LEAST_DEFAULT_MEMORY: u64 = 4 * MIB;

#[derive(clap::Args)]
#[command(next_help_heading = "Store options")]
pub(crate) struct ScratchOptions {
    /// Where the fast tier goes: a directory, a new file or a blank raw device
    #[arg(long, value_name = "PATH")]
    fast: Option<PathBuf>,
    /// Where the slow tier goes: a directory, a new file or a blank raw device
    #[arg(long, value_name = "PATH")]
    slow: Option<PathBuf>,
    /// Where the rest of the store goes [default: TMPDIR, unless that is in memory]
    #[arg(long, value_name = "PATH")]
    directory: Option<PathBuf>,
    /// The fast tier's capacity [default: 8m for bench, a tenth of the data for replay]
    #[arg(long = "fast_size", alias = "fast-size", value_name = "SIZE", value_parser = capacity)]
    pub(crate) fast_size: Option<u64>,
    /// The slow tier's capacity [default: no limit, or on a raw device what the data needs]
    #[arg(long = "slow_size", alias = "slow-size", value_name = "SIZE", value_parser = capacity)]
    slow_size: Option<u64>,
    /// The store's memory budget [default: half of the fast tier, 4m at least]
    #[arg(long, value_name = "SIZE", value_parser = capacity)]
    memory: Option<u64>,
}

fn capacity(text: &str) -> Result<u64, String> {
    parse_size(text, MIN_SIZE..=u64::MAX)
}

/// The fields drop in this order: the store must close before its tiers are removed.
pub(crate) struct ScratchStore {
    db: Db,
    place: ScratchPlace,
}

/// A store's directory and tiers, which are removed when this is dropped.
pub(crate) struct ScratchPlace {
    fast: Option<ScratchTier>,
    slow: Option<ScratchTier>,
    directory: TempDir,
}

impl ScratchOptions {
    /// Creates an empty store with room for `count` records.
    pub(crate) fn create(
        &self,
        fast_size: u64,
        shape: Records,
        count: u64,
    ) -> Result<ScratchStore> {
        self.create_with(Policy::default(), fast_size, shape, count)
    }

    /// The same, with a choice of policy.
    pub(crate) fn create_with(
        &self,
        policy: Policy,
        fast_size: u64,
        shape: Records,
        count: u64,
    ) -> Result<ScratchStore> {
        self.check(fast_size, shape)?;
        interrupt::catch()?;
        let directory = directory::create(self.directory.as_deref())?;
        let mut options = Options::new().memory(self.memory(fast_size)).policy(policy);

        let fast = (self.fast.as_deref())
            .map(|path| ScratchTier::claim(path, "fast.tier", Capacity::Exactly(fast_size)))
            .transpose()
            .context("cannot place the fast tier")?;
        options = match &fast {
            Some(tier) => options.fast_tier(&tier.path, tier.capacity),
            None => options.fast_capacity(fast_size),
        };

        // Thrice the data allows for old versions and for merges; the rest is for small runs.
        let ample = count.saturating_mul(3 * shape.stored_size()).saturating_add(64 * MIB);
        let slow_size = self.slow_size.map_or(Capacity::Ample(ample), Capacity::Exactly);
        let slow = (self.slow.as_deref())
            .map(|path| ScratchTier::claim(path, "slow.tier", slow_size))
            .transpose()
            .context("cannot place the slow tier")?;
        options = match (&slow, self.slow_size) {
            (Some(tier), _) => options.slow_tier(&tier.path, tier.capacity),
            (None, Some(size)) => options.slow_capacity(size),
            (None, None) => options,
        };

        let db = options.open(directory.path())?;
        let place = ScratchPlace { fast, slow, directory };
        place.warn_if_in_memory();
        Ok(ScratchStore { db, place })
    }

    pub(crate) fn memory(&self, fast_size: u64) -> u64 {
        self.memory.unwrap_or((fast_size / 2).max(LEAST_DEFAULT_MEMORY))
    }

    fn check(&self, fast_size: u64, shape: Records) -> Result<()> {
        if let Some(path) = self.fast.as_ref().filter(|&fast| Some(fast) == self.slow.as_ref()) {
            let message = format!("--fast and --slow cannot both be {}", path.display());
            ensure!(path.is_dir(), Failure::Usage(message));
        }
        let least = shape.least_fast_size();
        let message = format!("values of this --bs need a --fast_size above {}", HumanBytes(least));
        ensure!(fast_size >= least, Failure::Usage(message));
        Ok(())
    }
}

impl ScratchStore {
    pub(crate) fn db(&self) -> &Db {
        &self.db
    }

    pub(crate) fn demote_all(&self) -> Result<()> {
        let _spinner = progress::spinner("demote all");
        Ok(self.db.demote_all()?)
    }

    /// Keeps the files, for the store to be opened again.
    pub(crate) fn close(self) -> ScratchPlace {
        self.place
    }
}

impl ScratchPlace {
    pub(crate) fn directory(&self) -> &Path {
        self.directory.path()
    }

    fn warn_if_in_memory(&self) {
        for (name, tier) in [("fast", &self.fast), ("slow", &self.slow)] {
            let in_memory = match tier {
                Some(tier) => tier.is_in_memory(),
                None => directory::is_in_memory(self.directory.path()),
            };
            if in_memory {
                console::note(format_args!(
                    "the {name} tier is in memory, not on a disk; --{name} puts it elsewhere"
                ));
            }
        }
    }
}

impl fmt::Display for ScratchStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (temporary)", self.place.directory().display())?;
        for (name, tier) in [("fast", &self.place.fast), ("slow", &self.place.slow)] {
            if let Some(tier) = tier {
                write!(f, ", {name} tier on {}", tier.path.display())?;
            }
        }
        Ok(())
    }
}
