//! The side table: one atomic word a record, read and written without a lock.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use super::{Cell, Tick};
use crate::base::{Counter, Slot};

/// Two levels of directory above pages of cells cover every slot, and no cell ever moves.
const PAGE: usize = 1 << 10;
const DIRECTORY: usize = 1 << 11;

type Lazy<T> = OnceLock<Box<[T]>>;

pub(super) struct Table {
    directories: Box<[Lazy<Lazy<AtomicU64>>]>,
    /// Slots ever handed out.
    len: Counter,
    /// Taken when a record enters or leaves the fast tier, never on an access.
    released: Mutex<Vec<Slot>>,
}

fn filled<T: Default>(len: usize) -> Box<[T]> {
    std::iter::repeat_with(T::default).take(len).collect()
}

impl Default for Table {
    fn default() -> Self {
        Self { directories: filled(DIRECTORY), len: Counter::default(), released: Mutex::default() }
    }
}

impl Table {
    pub(super) fn allocate(&self) -> Slot {
        self.released.lock().pop().unwrap_or_else(|| Slot((self.len.add(1) - 1) as u32))
    }

    pub(super) fn release(&self, slot: Slot) {
        self.released.lock().push(slot);
    }

    #[inline]
    pub(super) fn get(&self, slot: Slot) -> Cell {
        Cell::unpack(self.word(slot).load(Ordering::Relaxed))
    }

    #[inline]
    pub(super) fn set(&self, slot: Slot, cell: Cell) {
        self.word(slot).store(cell.pack(), Ordering::Relaxed);
    }

    pub(super) fn cap_age(&self, slot: Slot, now: Tick) {
        if u64::from(slot.0) < self.len.get() {
            let cell = self.get(slot);
            if now.since(cell.last) > Tick::MAX_AGE {
                self.set(slot, Cell { last: now.back(Tick::MAX_AGE), ..cell });
            }
        }
    }

    pub(super) fn memory(&self) -> u64 {
        self.len.get() * size_of::<AtomicU64>() as u64
    }

    #[inline]
    fn word(&self, slot: Slot) -> &AtomicU64 {
        let (page, within) = (slot.0 as usize / PAGE, slot.0 as usize % PAGE);
        let directory = self.directories[page / DIRECTORY].get_or_init(|| filled(DIRECTORY));
        &directory[page % DIRECTORY].get_or_init(|| filled(PAGE))[within]
    }
}
