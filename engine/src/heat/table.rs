//! Side tables: one atomic word a record, read and written without a lock.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use super::{Cell, Tick};
use crate::counter::Counter;
use crate::ids::Slot;

/// Two levels of directory above pages of words cover every slot, and no word ever moves.
const PAGE: usize = 1 << 10;
const DIRECTORY: usize = 1 << 11;

type Lazy<T> = OnceLock<Box<[T]>>;

pub(super) struct Table<W>(Box<[Lazy<Lazy<W>>]>);

fn filled<T: Default>(len: usize) -> Box<[T]> {
    std::iter::repeat_with(T::default).take(len).collect()
}

impl<W> Default for Table<W> {
    fn default() -> Self {
        Self(filled(DIRECTORY))
    }
}

impl<W: Default> Table<W> {
    #[inline]
    pub(super) fn word(&self, slot: Slot) -> &W {
        let (page, within) = (slot.0 as usize / PAGE, slot.0 as usize % PAGE);
        let directory = self.0[page / DIRECTORY].get_or_init(|| filled(DIRECTORY));
        &directory[page % DIRECTORY].get_or_init(|| filled(PAGE))[within]
    }
}

impl Table<AtomicU64> {
    #[inline]
    pub(super) fn cell(&self, slot: Slot) -> Cell {
        Cell::unpack(self.word(slot).load(Ordering::Relaxed))
    }

    #[inline]
    pub(super) fn set_cell(&self, slot: Slot, cell: Cell) {
        self.word(slot).store(cell.pack(), Ordering::Relaxed);
    }

    /// Sets the weight from the old one and the ticks since the last access, and returns it.
    #[inline]
    pub(super) fn access(
        &self,
        slot: Slot,
        now: Tick,
        next_weight: impl FnOnce(f32, u64) -> f32,
    ) -> f32 {
        let word = self.word(slot);
        let cell = Cell::unpack(word.load(Ordering::Relaxed));
        let weight = next_weight(cell.weight, now.since(cell.last));
        word.store(Cell { weight, last: now }.pack(), Ordering::Relaxed);
        weight
    }

    pub(super) fn cap_age(&self, slot: Slot, now: Tick) {
        let cell = self.cell(slot);
        if now.since(cell.last) > Tick::MAX_AGE {
            self.set_cell(slot, Cell { last: now.back(Tick::MAX_AGE), ..cell });
        }
    }
}

/// Hands out slots. Its lock is taken when a record enters or leaves, never on an access.
#[derive(Default)]
pub(super) struct Slots {
    len: Counter,
    released: Mutex<Vec<Slot>>,
}

impl Slots {
    /// The slots ever handed out.
    pub(super) fn len(&self) -> u64 {
        self.len.get()
    }

    pub(super) fn allocate(&self) -> Slot {
        self.released.lock().pop().unwrap_or_else(|| Slot((self.len.add(1) - 1) as u32))
    }

    pub(super) fn release(&self, slot: Slot) {
        self.released.lock().push(slot);
    }

    /// They will be handed out in order, so that a writer's next cell is in its processor's cache.
    pub(super) fn release_all(&self, mut slots: Vec<Slot>) {
        slots.sort_unstable_by_key(|slot| std::cmp::Reverse(slot.0));
        self.released.lock().append(&mut slots);
    }
}
