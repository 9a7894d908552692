//! The arguments that say which store and keyspace a command works on.

use std::os::unix::ffi::OsStrExt;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, ensure};
use thermocline::{Db, Keyspace, Options};
use thermocline_devices::BucketUrl;

use crate::terminal::exit::Failure;
use crate::units::parse_capacity;

#[derive(clap::Args)]
pub(super) struct StoreArgs {
    /// The store's directory
    #[arg(value_name = "STORE")]
    pub(super) directory: PathBuf,
    #[command(flatten)]
    pub(super) memory: MemoryArgs,
    /// Make STORE the owner of tiers that it shares with another directory, which is then refused
    #[arg(long, alias = "take_over")]
    pub(super) take_over: bool,
}

impl StoreArgs {
    pub(super) fn options(&self) -> Options {
        self.memory.options().take_over(self.take_over)
    }

    /// Looking changes nothing, and several commands may look at once.
    pub(super) fn open_to_read(&self) -> thermocline::Result<Db> {
        if self.take_over {
            self.open_to_write()?;
        }
        self.memory.options().read_only(true).open(&self.directory)
    }

    /// Opens a store that exists, so that a mistyped path does not become a new one.
    pub(super) fn open_to_write(&self) -> thermocline::Result<Db> {
        self.options().create(false).open(&self.directory)
    }

    pub(super) fn open_or_create(&self) -> thermocline::Result<Db> {
        self.options().open(&self.directory)
    }

    /// In a directory, a tier is named after its store, so that several stores can share a disk.
    pub(super) fn tier_path(&self, chosen: &Path, tier: &str) -> anyhow::Result<PathBuf> {
        if !chosen.is_dir() {
            let names_a_directory =
                chosen.as_os_str().as_bytes().ends_with(b"/") && !BucketUrl::is_meant(chosen);
            ensure!(!names_a_directory, "there is no directory {}", chosen.display());
            return Ok(chosen.into());
        }
        let store = path::absolute(&self.directory).context("cannot find the store")?;
        let mut name = store.file_name().unwrap_or("thermocline".as_ref()).to_owned();
        name.push(format!(".{tier}"));
        Ok(chosen.join(name))
    }
}

pub(super) fn check_empty(directory: &Path) -> anyhow::Result<()> {
    let has_entries = directory.read_dir().is_ok_and(|mut entries| entries.next().is_some());
    ensure!(!has_entries, "{} is not empty; name a new directory", directory.display());
    Ok(())
}

#[derive(Clone, Copy, clap::Args)]
pub(super) struct MemoryArgs {
    /// The store's memory budget while this command runs [default: 256m]
    #[arg(long, value_name = "SIZE", value_parser = parse_capacity)]
    memory: Option<u64>,
}

impl MemoryArgs {
    pub(super) fn options(self) -> Options {
        self.memory.into_iter().fold(Options::new(), Options::memory)
    }
}

#[derive(clap::Args)]
pub(super) struct KeyspaceChoice {
    /// Use the keyspace of this name, not the default one
    #[arg(long = "keyspace", value_name = "NAME")]
    #[arg(value_parser = clap::builder::NonEmptyStringValueParser::new())]
    pub(super) name: Option<String>,
}

impl KeyspaceChoice {
    pub(super) fn find(&self, db: &Db) -> Result<Keyspace, Failure> {
        let Some(name) = &self.name else { return Ok(Keyspace::clone(db)) };
        db.keyspace(name).ok_or_else(|| Failure::NoKeyspace { name: name.clone() })
    }

    pub(super) fn find_or_create(&self, db: &Db) -> thermocline::Result<Keyspace> {
        self.name.as_ref().map_or_else(|| Ok(Keyspace::clone(db)), |name| db.create_keyspace(name))
    }
}
