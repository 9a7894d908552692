//! The engines, behind one interface.
//!
//! A plain put survives a killed process and a synced one survives power loss, with two exceptions.
//! redb has no setting for the first, and so is run with less. Bf-Tree is run with neither.

mod bf_tree;
mod fjall;
mod redb;
#[cfg(feature = "rocksdb")]
mod rocksdb;
pub mod thermocline;

use std::ops::Bound;
use std::path::Path;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::workload::Key;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
pub enum Contender {
    Thermocline,
    Rocksdb,
    /// RocksDB with most of its cache given to rows, not blocks.
    RocksdbRows,
    /// RocksDB all on the HDD, behind a flash cache of blocks. Memory stands in for the flash.
    RocksdbFlash,
    /// The same, with a flash cache of rows.
    RocksdbFlashRows,
    BfTree,
    Fjall,
    Redb,
}

/// What every engine is given.
#[derive(Clone, Copy)]
pub struct Resources<'a> {
    pub fast: &'a Path,
    /// With a slow directory, the most that the fast one should hold.
    pub fast_bytes: u64,
    pub slow: Option<&'a Path>,
    pub memory: u64,
    /// Of every value, for an engine that must be told.
    pub value_len: usize,
}

/// Checks one answer, while the engine still owns its bytes.
pub type Check<'a> = &'a mut dyn FnMut(Option<&[u8]>) -> Result<()>;
/// The same for a key and its value.
pub type CheckRecord<'a> = &'a mut dyn FnMut(&[u8], &[u8]) -> Result<()>;

pub trait Engine: Sync {
    fn put(&self, key: &Key, value: &[u8]) -> Result<()>;

    fn put_synced(&self, key: &Key, value: &[u8]) -> Result<()>;

    /// Why it has no synced put, if it has none.
    fn cannot_sync(&self) -> Option<&'static str> {
        None
    }

    fn get(&self, key: &Key, check: Check<'_>) -> Result<()>;

    /// Answers in the order of the keys.
    fn multi_get(&self, keys: &[Key], check: Check<'_>) -> Result<()> {
        keys.iter().try_for_each(|key| self.get(key, check))
    }

    /// What holds its `multi_get` back in this build. Ask on a thread that has just made one.
    fn multi_get_handicap(&self) -> Result<Option<&'static str>> {
        Ok(None)
    }

    /// Up to `count` records, and none from `end` on.
    fn scan(
        &self,
        from: &[u8],
        end: Option<&[u8]>,
        count: usize,
        check: CheckRecord<'_>,
    ) -> Result<()>;

    /// Makes every write durable, and waits for the background work that is due.
    fn settle(&self) -> Result<()>;

    /// Moves every record to the slow disk, if the engine has a call for that.
    fn demote_all(&self) -> Result<()> {
        Ok(())
    }

    /// Merges all that is on the slow disk, if the engine has a call for that. RocksDB's would move
    /// it to the fast one.
    fn merge_all(&self) -> Result<()> {
        Ok(())
    }
}

fn bounds<T>(from: T, end: Option<T>) -> (Bound<T>, Bound<T>) {
    (Bound::Included(from), end.map_or(Bound::Unbounded, Bound::Excluded))
}

impl Contender {
    pub const UNTIERED: [Self; 5] =
        [Self::Thermocline, Self::Rocksdb, Self::BfTree, Self::Fjall, Self::Redb];
    /// Bf-Tree, fjall and redb keep a store in one place.
    pub const TIERED: [Self; 5] = [
        Self::Thermocline,
        Self::RocksdbRows,
        Self::Rocksdb,
        Self::RocksdbFlashRows,
        Self::RocksdbFlash,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Thermocline => "Thermocline",
            Self::Rocksdb => "RocksDB",
            Self::RocksdbRows => "RocksDB, row cache",
            Self::RocksdbFlash => "RocksDB, flash blocks",
            Self::RocksdbFlashRows => "RocksDB, flash rows",
            Self::BfTree => "Bf-Tree",
            Self::Fjall => "fjall",
            Self::Redb => "redb",
        }
    }

    /// Unless a cgroup limits it, such an engine has all of the machine's memory.
    pub fn reads_through_page_cache(self) -> bool {
        matches!(self, Self::Fjall | Self::Redb)
    }

    /// A flash cache that is held in memory has no SSD traffic to count.
    pub fn uses_fast_disk(self) -> bool {
        !matches!(self, Self::RocksdbFlash | Self::RocksdbFlashRows)
    }

    pub fn open(self, resources: Resources<'_>) -> Result<Box<dyn Engine>> {
        Ok(match self {
            Self::Thermocline => Box::new(thermocline::open(resources)?),
            Self::Rocksdb | Self::RocksdbRows | Self::RocksdbFlash | Self::RocksdbFlashRows => {
                #[cfg(not(feature = "rocksdb"))]
                anyhow::bail!("this build has no RocksDB; choose --engines");
                #[cfg(feature = "rocksdb")]
                Box::new(rocksdb::open(resources, self)?)
            }
            Self::BfTree => Box::new(bf_tree::open(resources)?),
            Self::Fjall => Box::new(fjall::open(resources)?),
            Self::Redb => Box::new(redb::open(resources)?),
        })
    }
}
