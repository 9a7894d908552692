//! Hooks for the project's own tools and tests. Nothing here is stable.

mod check;
mod check_coverage;
mod parts;
mod relocate;
mod salvage;
mod work;

use std::collections::{HashMap, HashSet};
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use thermocline_devices::sim::Machine;
use thermocline_devices::{Bucket, Device, HeapStaging, Staging};

pub use crate::api::BackupSite;
pub use crate::background::Worker;
use crate::cache::Dlk;
use crate::device::StorageHandle;
pub use crate::heat::{Simulator, classify};
use crate::ids::StoreId;
use crate::keys::KeyspaceId;
use crate::keys::{KeyHash, KeyRange};
use crate::manifest::Devices;
use crate::store::OpenStore;
use crate::{Db, Options, Result};
pub use check::{Checked, check};
pub use parts::{cache_lookup, prepare_put};
pub use relocate::{Moved, move_slow_tier};
pub use salvage::{Salvaged, salvage};
pub use work::{dead_keys_passed, range_deletes};

/// Told how many bytes have been dealt with, and out of how many.
pub type Progress<'a> = &'a mut dyn FnMut(u64, u64);

/// What a simulated store runs on. Its disks are named `fast` and `slow`.
#[derive(Clone)]
pub struct Simulation {
    /// The disks and staging.
    pub machine: Machine,
    /// For the store, if it has to be created.
    pub store_id: u128,
    /// Without threads, background work waits for [`step`].
    pub threads: bool,
    /// Whether the slow tier is the machine's bucket, and not its disk.
    pub in_bucket: bool,
}

impl Simulation {
    /// With no threads.
    pub fn new(machine: Machine) -> Self {
        Self { machine, store_id: 1, threads: false, in_bucket: false }
    }

    /// Opens or creates the store.
    pub fn open(&self, options: &Options) -> Result<Db> {
        let fast = self.machine.disk("fast");
        match self.in_bucket {
            true => self.open_in(fast, self.machine.bucket(), options),
            false => self.open_on(fast, self.machine.disk("slow"), options),
        }
    }

    /// Verifies the store, which must not be open.
    pub fn check(&self) -> Result<Checked> {
        check(&self.open(&Options::new().read_only(true))?, &mut |_, _| ())
    }

    /// The same as [`open`](Self::open), on other devices.
    pub fn open_on(
        &self,
        fast: Arc<dyn Device>,
        slow: Arc<dyn Device>,
        options: &Options,
    ) -> Result<Db> {
        self.start(fast, StorageHandle::Device(slow), options)
    }

    /// The same, with the slow tier in a bucket.
    pub fn open_in(
        &self,
        fast: Arc<dyn Device>,
        slow: Arc<dyn Bucket>,
        options: &Options,
    ) -> Result<Db> {
        self.start(fast, StorageHandle::Bucket(slow), options)
    }

    /// A second store on the machine, on the disks of these names. Its staging goes when it closes.
    pub fn open_beside(&self, [fast, slow]: [&str; 2], options: &Options) -> Result<Db> {
        let (fast, slow) = (self.machine.disk(fast), self.machine.disk(slow));
        let staging = |size| Box::new(HeapStaging::zeroed(size)) as _;
        self.start_with(fast, StorageHandle::Device(slow), staging, options)
    }

    fn start(&self, fast: Arc<dyn Device>, slow: StorageHandle, options: &Options) -> Result<Db> {
        self.start_with(fast, slow, |size| self.machine.staging(size), options)
    }

    fn start_with(
        &self,
        fast: Arc<dyn Device>,
        slow: StorageHandle,
        staging: impl FnOnce(usize) -> Box<dyn Staging>,
        options: &Options,
    ) -> Result<Db> {
        let staging = Box::new(|size| Ok(staging(size)));
        let devices = Devices {
            fast,
            slow,
            staging,
            claimant: None,
            new_id: StoreId(self.store_id),
            threads: self.threads,
        };
        OpenStore::start(Path::new("simulation"), devices, &options.0).map(Db::new)
    }
}

/// Does one step of background work. Returns false if there was none to do.
pub fn step(db: &Db, worker: Worker) -> Result<bool> {
    db.store().background.step(db.tiers(), worker)
}

/// The segments that the log may move into without a checkpoint.
pub fn planned_segments(db: &Db) -> usize {
    db.tiers().log.writer().planned()
}

/// Commits a checkpoint that plans so many segments, as a writer that needs them does.
pub fn extend_plan(db: &Db, segments: usize) -> Result<()> {
    db.tiers().checkpoint(segments)
}

/// Frees the planned segments beyond `kept`, as the migrator does to make room for ranges.
pub fn shorten_plan(db: &Db, kept: usize) -> Result<bool> {
    db.tiers().shorten_plan(kept)
}

/// Copies a consistent state of `db` into the empty store `destination`, as a backup does.
pub fn copy_into(db: &Db, destination: &Db) -> Result<()> {
    crate::api::copy_into(db, destination)
}

/// As [`Db::backup`], to something that stands for a directory.
pub fn back_up_to(db: &Db, site: &mut dyn BackupSite) -> Result<()> {
    crate::api::back_up_to(db, site)
}

/// The sampled accesses of a store that has run with the Siberia policy.
#[derive(Debug, Default)]
pub struct AccessLog {
    /// Oldest first. A record is known by its key's hash.
    pub slices: Vec<Vec<u64>>,
    /// The key of each hash, without its keyspace, unless the store no longer knows it.
    pub keys: HashMap<u64, Vec<u8>>,
}

/// Reads the access log, which is empty under any other policy.
pub fn access_log(db: &Db) -> AccessLog {
    let (store, mut log) = (db.store(), AccessLog::default());
    let user_key = |key: &[u8]| KeyspaceId::split(key).unwrap_or_default().1.to_vec();
    for (_, slice) in crate::background::read_access_log(db.tiers()) {
        log.slices.push(slice.hashes());
        log.keys.extend(slice.keys().map(|(hash, key)| (hash.0, user_key(key))));
    }
    let sampled: HashSet<_> = log.slices.iter().flatten().copied().collect();
    store.tiers.log.visit_index(&mut KeyRange::all(), |_, key, _| {
        log.keys.extend(sampled.get(&KeyHash::of(key).0).map(|&hash| (hash, user_key(key))));
        ControlFlow::Continue(())
    });
    log
}

/// The record cache's replacement policy, on records of equal size.
pub struct DlkSimulator {
    cache: Dlk<()>,
    records: u64,
}

impl DlkSimulator {
    /// A cache that holds so many records, and starts empty.
    pub fn new(records: usize) -> Self {
        Self { cache: Dlk::default(), records: records as u64 }
    }

    /// Reads a record. Returns whether it was in the cache, which it then is.
    pub fn access(&mut self, key: u64) -> bool {
        let hash = KeyHash::of(&key.to_le_bytes()).0;
        let is_hit = self.cache.get(hash, self.records).is_some();
        if !is_hit {
            self.cache.insert(hash, (), 1, self.records);
        }
        is_hit
    }
}
