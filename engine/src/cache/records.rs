//! The record cache.
//!
//! Whatever changes it holds the index's lock: a writer exclusively, a reader shared and only
//! after checking that its value is still the latest. So a hit needs no lock but its shard's.

use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use crossbeam::utils::CachePadded;
use parking_lot::Mutex;

use super::Dlk;
use crate::heat::Cell;
use crate::ids::Slot;
use crate::keys::{Key, KeyHash, Version};

/// What the allocator, the queues and the table spend on a record, beyond its key and value.
const OVERHEAD: u64 = 240;
/// The accesses in which the cache is taken to turn over, for each record that it holds.
const TURNOVERS: u64 = 2;
const SHARD_BYTES: u64 = 512 << 10;
const MAX_SHARDS: u64 = 64;

/// The latest version of a key.
#[derive(Clone, Debug)]
pub(crate) struct Cached {
    pub(crate) value: Bytes,
    pub(crate) version: Version,
    pub(crate) home: Home,
}

/// Where a cached record is stored, which says where its hits count as heat.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Home {
    Log(Slot),
    /// A row's place changes with every merge, so its heat is kept here until one asks for it.
    FastRun(Cell),
    SlowTier,
}

type Shard = Mutex<Dlk<(Key, Cached)>>;

pub(crate) struct RecordCache {
    shards: Box<[CachePadded<Shard>]>,
    shard_capacity: AtomicU64,
}

impl RecordCache {
    pub(super) fn new(capacity: u64) -> Self {
        let count = (capacity / SHARD_BYTES).clamp(1, MAX_SHARDS);
        let shards = (0..count).map(|_| CachePadded::default()).collect();
        Self { shards, shard_capacity: AtomicU64::new(capacity / count) }
    }

    /// What a record takes whose key and value have `len` bytes.
    #[inline]
    pub(crate) fn weight(len: usize) -> u64 {
        len as u64 + OVERHEAD
    }

    pub(crate) fn capacity(&self) -> u64 {
        self.shards.len() as u64 * self.shard_capacity()
    }

    #[inline]
    pub(crate) fn get(&self, key: &[u8], hash: KeyHash) -> Option<Cached> {
        let mut shard = self.shard(hash).lock();
        let (owner, cached) = shard.get(hash.0, self.shard_capacity())?;
        (&owner[..] == key).then(|| cached.clone())
    }

    pub(crate) fn insert(&self, key: &[u8], hash: KeyHash, cached: Cached) {
        let (weight, capacity) =
            (Self::weight(key.len() + cached.value.len()), self.shard_capacity());
        let mut shard = self.shard(hash).lock();
        // One record must not flush a whole shard.
        if weight <= capacity / 4 {
            shard.insert(hash.0, (key.into(), cached), weight, capacity);
        } else {
            shard.remove(hash.0);
        }
    }

    /// Whether a record of `len` bytes, last used `idle` accesses ago, would probably be hit. One that
    /// comes back more slowly than the cache turns over would only push out others.
    pub(crate) fn would_hit(&self, len: usize, idle: u64) -> bool {
        idle <= TURNOVERS * self.shards.len() as u64 * (self.shard_capacity() / Self::weight(len))
    }

    pub(crate) fn has_room(&self, hash: KeyHash, len: usize) -> bool {
        self.shard(hash).lock().weight() + Self::weight(len) <= self.shard_capacity()
    }

    /// Does not count as an access.
    pub(crate) fn peek(&self, key: &[u8], hash: KeyHash) -> Option<Cached> {
        let mut shard = self.shard(hash).lock();
        shard.peek(hash.0).filter(|(owner, _)| &owner[..] == key).map(|(_, cached)| cached.clone())
    }

    /// Does not count as an access.
    pub(crate) fn home_of(&self, key: &[u8], hash: KeyHash) -> Option<Home> {
        let mut shard = self.shard(hash).lock();
        shard.peek(hash.0).filter(|(owner, _)| &owner[..] == key).map(|(_, cached)| cached.home)
    }

    pub(crate) fn contains(&self, hash: KeyHash) -> bool {
        self.shard(hash).lock().peek(hash.0).is_some()
    }

    /// Follows a record from one layer to another.
    pub(crate) fn set_home(&self, key: &[u8], hash: KeyHash, home: impl FnOnce() -> Home) {
        if let Some((owner, cached)) = self.shard(hash).lock().peek(hash.0)
            && &owner[..] == key
        {
            cached.home = home();
        }
    }

    /// For a row that is being demoted. One that has been written since is in the log, and stays so.
    pub(crate) fn leave_fast_run(&self, key: &[u8], hash: KeyHash) {
        if let Some(home @ Home::FastRun(_)) = self.home_of(key, hash) {
            self.replace_home(hash, home, Home::SlowTier);
        }
    }

    /// As [`set_home`](Self::set_home) without the index's lock, so only if the record is still where it was.
    pub(crate) fn replace_home(&self, hash: KeyHash, old: Home, new: Home) {
        if let Some((_, cached)) =
            self.shard(hash).lock().peek(hash.0).filter(|it| it.1.home == old)
        {
            cached.home = new;
        }
    }

    pub(crate) fn remove(&self, hash: KeyHash) {
        self.shard(hash).lock().remove(hash.0);
    }

    pub(crate) fn retain(&self, keep: impl Fn(&[u8], &Cached) -> bool) {
        self.shards.iter().for_each(|shard| shard.lock().retain(|(key, cached)| keep(key, cached)));
    }

    pub(super) fn resize(&self, capacity: u64) {
        let each = capacity / self.shards.len() as u64;
        if self.shard_capacity.swap(each, Ordering::Relaxed) > each {
            self.shards.iter().for_each(|shard| shard.lock().shrink_to(each));
        }
    }

    pub(crate) fn memory(&self) -> u64 {
        self.shards.iter().map(|shard| shard.lock().weight()).sum()
    }

    fn shard_capacity(&self) -> u64 {
        self.shard_capacity.load(Ordering::Relaxed)
    }

    /// Chosen by bits that the shard's own table does not use.
    fn shard(&self, hash: KeyHash) -> &Shard {
        &self.shards[(usize::from((hash.0 >> 32) as u16) * self.shards.len()) >> u16::BITS]
    }
}
