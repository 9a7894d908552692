//! A store that lasts for one run: it overwrites nothing unless forced, and leaves nothing behind.

mod directory;
mod old_file;
mod prefix;
mod raw_device;
mod tier;

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;
use thermocline::{Db, Options, Tier};
use thermocline_devices::{BucketUrl, same_file};

pub(crate) use self::old_file::lock_unused;
use self::tier::Capacity;
pub(crate) use self::tier::ScratchTier;
use crate::datagen::RecordGenerator;
use crate::terminal::exit::Failure;
use crate::terminal::{console, interrupt, progress};
use crate::units::{HumanBytes, MIB, parse_capacity};

/// The engine's least tier, and its least memory budget.
pub(crate) const MIN_SIZE: u64 = MIB;
/// How many times the data fills the fast tier by default, so that placement matters.
pub(crate) const DEFAULT_OVERFILL: u64 = 10;
const LEAST_DEFAULT_MEMORY: u64 = 4 * MIB;

#[derive(Clone, PartialEq, clap::Args)]
#[command(next_help_heading = "Store options")]
pub(crate) struct ScratchOptions {
    /// Where the fast tier goes: a directory, a new file or a blank raw device
    #[arg(long, value_name = "PATH")]
    fast: Option<PathBuf>,
    /// Where the slow tier goes: the same, or s3://BUCKET/PREFIX
    #[arg(long, value_name = "PATH")]
    slow: Option<PathBuf>,
    /// Where the rest of the store goes [default: TMPDIR, unless that is in memory]
    #[arg(long, value_name = "PATH")]
    directory: Option<PathBuf>,
    /// The fast tier's capacity [default: 8m for bench, a tenth of the data for replay]
    #[arg(long = "fast_size", alias = "fast-size", value_name = "SIZE", value_parser = parse_capacity)]
    pub(crate) fast_size: Option<u64>,
    /// The slow tier's capacity [default: no limit, or on a raw device what the data needs]
    #[arg(long = "slow_size", alias = "slow-size", value_name = "SIZE", value_parser = parse_capacity)]
    slow_size: Option<u64>,
    /// The store's memory budget [default: half of the fast tier, 4m at least]
    #[arg(long, value_name = "SIZE", value_parser = parse_capacity)]
    memory: Option<u64>,
    /// Whether what is on a tier's file or device may be destroyed.
    #[arg(skip)]
    force: bool,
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
    pub(crate) fn forced(&self, force: bool) -> Self {
        Self { force, ..self.clone() }
    }

    pub(crate) fn has_bucket(&self) -> bool {
        self.slow.as_deref().is_some_and(BucketUrl::is_meant)
    }

    /// Creates an empty store with room for so many records of each shape.
    pub(crate) fn create(
        &self,
        options: Options,
        fast_size: u64,
        contents: &[(RecordGenerator, u64)],
    ) -> Result<ScratchStore> {
        self.check(fast_size, contents)?;
        interrupt::catch()?;
        let directory = directory::create(self.directory.as_deref())?;
        let mut options = options.memory(self.memory(fast_size));

        let fast = (self.fast.as_deref())
            .map(|path| {
                ScratchTier::claim(path, "fast.tier", Capacity::Exactly(fast_size), self.force)
            })
            .transpose()
            .context("cannot place the fast tier")?;
        options = match &fast {
            Some(tier) => options.fast_tier(&tier.path, tier.capacity),
            None => options.fast_capacity(fast_size),
        };

        // Thrice the data allows for old versions and for merges; the rest is for small runs.
        let room =
            contents.iter().map(|(shape, count)| count.saturating_mul(3 * shape.stored_size()));
        let ample = room.fold(64 * MIB, u64::saturating_add);
        let slow_size = self.slow_size.map_or(Capacity::Ample(ample), Capacity::Exactly);
        let slow = (self.slow.as_deref())
            .map(|path| match self.has_bucket() {
                true => ScratchTier::in_bucket(path, slow_size),
                false => ScratchTier::claim(path, "slow.tier", slow_size, self.force),
            })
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

    /// Takes `size` bytes where `tier` would go, or at `path`, with no store around them.
    pub(crate) fn claim_alone(
        &self,
        tier: Tier,
        path: Option<&Path>,
        size: u64,
    ) -> Result<ScratchTier> {
        interrupt::catch()?;
        let usual = if tier == Tier::Fast { &self.fast } else { &self.slow };
        let place = match path.or(usual.as_deref()) {
            Some(path) => {
                let capacity = Capacity::Ample(size.next_multiple_of(MIB));
                ScratchTier::claim(path, "device", capacity, self.force)?
            }
            None => ScratchTier::inside(directory::create(self.directory.as_deref())?, "device"),
        };
        if place.is_in_memory() {
            console::note(format_args!("{} is in memory, not on a disk", place.path.display()));
        }
        Ok(place)
    }

    pub(crate) fn memory(&self, fast_size: u64) -> u64 {
        self.memory.unwrap_or((fast_size / 2).max(LEAST_DEFAULT_MEMORY))
    }

    fn check(&self, fast_size: u64, contents: &[(RecordGenerator, u64)]) -> Result<()> {
        if let (Some(path), Some(slow)) = (&self.fast, &self.slow)
            && (path == slow || same_file(path, slow))
        {
            let message = format!("--fast and --slow cannot both be {}", path.display());
            ensure!(path.is_dir(), Failure::Usage(message));
        }
        let least = contents.iter().map(|(shape, _)| shape.least_fast_size()).max().unwrap_or(0);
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
