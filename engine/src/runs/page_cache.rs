//! The directories, pages and range filters that are in memory, for both tiers.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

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
    shelves: Mutex<Shelves>,
    capacity: AtomicU64,
    is_crowded: AtomicBool,
}

type Shelf = Dlk<(BlockKey, Paged)>;

/// A directory is small, and every read of its extent needs it. So pages do not push it out, as
/// long as directories take no more than half.
#[derive(Default)]
struct Shelves {
    directories: Shelf,
    others: Shelf,
}

impl Shelves {
    /// The shelf, and the part of `capacity` that it may fill.
    fn choose(&mut self, is_directory: bool, capacity: u64) -> (&mut Shelf, u64) {
        match is_directory {
            true => (&mut self.directories, capacity / 2),
            false => (&mut self.others, capacity.saturating_sub(self.directories.weight())),
        }
    }

    fn weight(&self) -> u64 {
        self.directories.weight() + self.others.weight()
    }

    fn shrink_to(&mut self, capacity: u64) {
        for is_directory in [true, false] {
            let (shelf, room) = self.choose(is_directory, capacity);
            shelf.shrink_to(room);
        }
    }
}

impl PageCache {
    pub(crate) fn new(capacity: u64) -> Self {
        Self { shelves: Mutex::default(), capacity: capacity.into(), is_crowded: false.into() }
    }

    pub(crate) fn memory(&self) -> u64 {
        self.shelves.lock().weight()
    }

    pub(crate) fn resize(&self, capacity: u64) {
        let mut shelves = self.shelves.lock();
        if self.capacity.swap(capacity, Ordering::Relaxed) > capacity {
            shelves.shrink_to(capacity);
        }
        self.notice_weight(shelves.weight());
    }

    /// It counts as an access only if the reader `warms`.
    #[inline]
    pub(super) fn get(&self, key: BlockKey, warms: bool) -> Option<Paged> {
        let (hash, mut shelves) = (key.hash(), self.shelves.lock());
        [true, false].into_iter().find_map(|is_directory| {
            let (shelf, room) = shelves.choose(is_directory, self.capacity());
            let (owner, paged) = if warms { shelf.get(hash, room)? } else { &*shelf.peek(hash)? };
            (*owner == key).then(|| paged.clone())
        })
    }

    /// Unless it `displaces`, it is kept only if there is room.
    pub(super) fn insert(&self, key: BlockKey, paged: Paged, displaces: bool) {
        let (weight, capacity, mut shelves) =
            (paged.weight(), self.capacity(), self.shelves.lock());
        let (shelf, room) = shelves.choose(matches!(paged, Paged::Directory(_)), capacity);
        if weight + if displaces { 0 } else { shelf.weight() } <= room {
            shelf.insert(key.hash(), (key, paged), weight, room);
            shelves.shrink_to(capacity);
        }
        self.notice_weight(shelves.weight() + weight);
    }

    /// Whether it may soon have to choose what to keep.
    #[inline]
    pub(super) fn is_crowded(&self) -> bool {
        self.is_crowded.load(Ordering::Relaxed)
    }

    fn notice_weight(&self, weight: u64) {
        self.is_crowded.store(weight > self.capacity() / 16 * 15, Ordering::Relaxed);
    }

    pub(super) fn remove(&self, key: BlockKey) {
        let (hash, mut shelves) = (key.hash(), self.shelves.lock());
        shelves.directories.remove(hash);
        shelves.others.remove(hash);
    }

    fn capacity(&self) -> u64 {
        self.capacity.load(Ordering::Relaxed)
    }
}
