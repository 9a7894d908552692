//! The record cache and the block cache, which share one part of the budget.

mod balance;
mod blocks;
mod dlk;
mod queue;
mod records;
mod repeats;

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};

use crate::keys::KeyHash;
use balance::{Balance, Side};
pub(crate) use blocks::{BlockCache, BlockKey};
pub(crate) use dlk::Dlk;
pub(crate) use records::{Cached, Home, RecordCache};

pub(crate) struct Caches {
    pub(crate) records: RecordCache,
    pub(crate) blocks: BlockCache,
    /// The keys at which scans have first read the log.
    pub(crate) scans: repeats::Repeats,
    balance: Mutex<Balance>,
    /// One miss in so many is watched, of records and of blocks.
    sampling: [u64; 2],
}

/// Memory that the caches do without, until this is dropped.
pub(crate) struct Loan {
    caches: Arc<Caches>,
    bytes: u64,
}

impl Drop for Loan {
    fn drop(&mut self) {
        let mut balance = self.caches.balance.lock();
        balance.lent -= self.bytes;
        self.caches.apply(&balance);
    }
}

impl Caches {
    /// `capacity` is for both, and sets how many shards they have.
    pub(crate) fn new(capacity: u64, least_for_blocks: u64) -> Self {
        let balance = Balance::new(capacity, least_for_blocks);
        let caches = Self {
            records: RecordCache::new(capacity),
            blocks: BlockCache::new(least_for_blocks),
            scans: Default::default(),
            sampling: [Side::Records, Side::Blocks].map(|side| balance.sampling(side)),
            balance: balance.into(),
        };
        caches.resize(capacity, 0);
        caches
    }

    /// They may lend the `spare` memory, but not use it.
    pub(crate) fn resize(&self, capacity: u64, spare: u64) {
        let mut balance = self.balance.lock();
        (balance.capacity, balance.spare) = (capacity, spare);
        self.apply(&balance);
    }

    /// `None` if that would leave them too little, or take anything from them unless it `displaces`.
    pub(crate) fn lend(self: &Arc<Self>, bytes: u64, displaces: bool) -> Option<Loan> {
        let mut balance = self.balance.lock();
        let before = balance.lent;
        balance.lent = Some(before + bytes).filter(|&lent| lent <= balance.lendable())?;
        let fits = |side, memory: u64| memory <= balance.share(side);
        if !(displaces
            || fits(Side::Records, self.records.memory())
                && fits(Side::Blocks, self.blocks.memory()))
        {
            balance.lent = before;
            return None;
        }
        self.apply(&balance);
        Some(Loan { caches: self.clone(), bytes })
    }

    /// In all.
    pub(crate) fn lendable(&self) -> u64 {
        self.balance.lock().lendable()
    }

    pub(crate) fn lent(&self) -> u64 {
        self.balance.lock().lent
    }

    /// Whether they have shrunk so far that they need their loans back.
    pub(crate) fn are_overdrawn(&self) -> bool {
        self.balance.lock().is_overdrawn()
    }

    /// Counts a get that had to read a device for a record of `len` bytes. Returns true now and then,
    /// when the caches have turned over and their loans should be reviewed.
    #[inline]
    pub(crate) fn count_record_miss(&self, hash: KeyHash, len: usize) -> bool {
        self.count_miss(Side::Records, hash.0, RecordCache::weight(len))
            .is_some_and(|mut it| it.take_turnover())
    }

    /// The same, for the block that it read.
    pub(crate) fn count_block_miss(&self, key: BlockKey, len: usize) {
        self.count_miss(Side::Blocks, key.hash(), len as u64 + blocks::OVERHEAD);
    }

    /// Returns the balance, if this is one of the misses that are watched.
    #[inline]
    fn count_miss(&self, side: Side, hash: u64, weight: u64) -> Option<MutexGuard<'_, Balance>> {
        let every = self.sampling[side as usize];
        let mut balance = (hash & (every - 1) == 0).then(|| self.balance.try_lock())??;
        if balance.count_miss(side, hash, weight * every) {
            self.apply(&balance);
        }
        Some(balance)
    }

    fn apply(&self, balance: &Balance) {
        self.records.resize(balance.share(Side::Records));
        self.blocks.resize(balance.share(Side::Blocks));
    }
}
