//! The directories, pages and range filters that are in memory, for both tiers.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use parking_lot::Mutex;

use super::page::{Directory, IndexPage};
use super::range_filter::RangeFilter;
use crate::cache::{BlockKey, Dlk};

/// What the allocator, the queues and the table spend on each.
const OVERHEAD: u64 = 192;

#[derive(Clone)]
pub(super) enum Paged {
    Directory(Arc<Directory>),
    Page(Arc<IndexPage>),
    RangeFilter(Arc<RangeFilter>),
    /// A whole section as it is stored, until it has a copy.
    Section(Bytes),
}

impl Paged {
    fn weight(&self) -> u64 {
        OVERHEAD
            + match self {
                Self::Directory(directory) => directory.memory(),
                Self::Page(page) => page.memory(),
                Self::RangeFilter(filter) => filter.memory(),
                Self::Section(bytes) => bytes.len() as u64,
            }
    }
}

pub(crate) struct PageCache {
    items: Mutex<Dlk<(BlockKey, Paged)>>,
    capacity: AtomicU64,
}

impl PageCache {
    pub(crate) fn new(capacity: u64) -> Self {
        Self { items: Mutex::default(), capacity: capacity.into() }
    }

    pub(crate) fn memory(&self) -> u64 {
        self.items.lock().weight()
    }

    pub(crate) fn resize(&self, capacity: u64) {
        if self.capacity.swap(capacity, Ordering::Relaxed) > capacity {
            self.items.lock().shrink_to(capacity);
        }
    }

    /// It counts as an access only if the reader `warms`.
    #[inline]
    pub(super) fn get(&self, key: BlockKey, warms: bool) -> Option<Paged> {
        let (hash, mut items) = (key.hash(), self.items.lock());
        let (owner, paged) =
            if warms { items.get(hash, self.capacity())? } else { &*items.peek(hash)? };
        (*owner == key).then(|| paged.clone())
    }

    /// Unless it `displaces`, it is kept only if there is room.
    pub(super) fn insert(&self, key: BlockKey, paged: Paged, displaces: bool) {
        let (weight, capacity, mut items) = (paged.weight(), self.capacity(), self.items.lock());
        if weight + if displaces { 0 } else { items.weight() } <= capacity {
            items.insert(key.hash(), (key, paged), weight, capacity);
        }
    }

    pub(super) fn remove(&self, key: BlockKey) {
        self.items.lock().remove(key.hash());
    }

    fn capacity(&self) -> u64 {
        self.capacity.load(Ordering::Relaxed)
    }
}
