//! The block cache: what a read has already paid for, verified and decompressed.
//!
//! An extent never changes and its id is never used again, so nothing here can be out of date.

use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use crossbeam::utils::CachePadded;
use parking_lot::Mutex;

use super::Dlk;
use crate::ids::ExtentId;

/// What the allocator, the queues and the table spend on a block.
pub(super) const OVERHEAD: u64 = 192;
const SHARD_BYTES: u64 = 1 << 20;
const MAX_SHARDS: u64 = 64;

/// Something that starts `offset` bytes into an extent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BlockKey {
    pub(crate) extent: ExtentId,
    pub(crate) offset: u64,
}

impl BlockKey {
    #[inline]
    pub(crate) fn hash(self) -> u64 {
        let both = u128::from(self.extent.0) << 64 | u128::from(self.offset);
        xxhash_rust::xxh3::xxh3_64(&both.to_le_bytes())
    }
}

type BlockShard = Mutex<Dlk<(BlockKey, Bytes)>>;

pub(crate) struct BlockCache {
    shards: Box<[CachePadded<BlockShard>]>,
    shard_capacity: AtomicU64,
}

impl BlockCache {
    pub(super) fn new(capacity: u64) -> Self {
        let count = (capacity / SHARD_BYTES).clamp(1, MAX_SHARDS);
        let shards = (0..count).map(|_| CachePadded::default()).collect();
        Self { shards, shard_capacity: AtomicU64::new(capacity / count) }
    }

    /// It counts as an access only if the reader `warms`.
    pub(crate) fn get(&self, key: BlockKey, warms: bool) -> Option<Bytes> {
        let hash = key.hash();
        let mut shard = self.shard(hash).lock();
        let (owner, rows) =
            if warms { shard.get(hash, self.shard_capacity())? } else { &*shard.peek(hash)? };
        (*owner == key).then(|| rows.clone())
    }

    pub(crate) fn insert(&self, key: BlockKey, rows: Bytes) {
        let (hash, weight, capacity) =
            (key.hash(), rows.len() as u64 + OVERHEAD, self.shard_capacity());
        // One block must not flush a whole shard.
        if weight <= capacity / 3 {
            self.shard(hash).lock().insert(hash, (key, rows), weight, capacity);
        }
    }

    pub(crate) fn memory(&self) -> u64 {
        self.shards.iter().map(|shard| shard.lock().weight()).sum()
    }

    pub(super) fn resize(&self, capacity: u64) {
        let each = capacity / self.shards.len() as u64;
        if self.shard_capacity.swap(each, Ordering::Relaxed) > each {
            self.shards.iter().for_each(|shard| shard.lock().shrink_to(each));
        }
    }

    fn shard_capacity(&self) -> u64 {
        self.shard_capacity.load(Ordering::Relaxed)
    }

    /// Chosen by bits that the shard's own table does not use.
    fn shard(&self, hash: u64) -> &BlockShard {
        &self.shards[(usize::from((hash >> 32) as u16) * self.shards.len()) >> u16::BITS]
    }
}
