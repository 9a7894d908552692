//! LRU: the least recently used leaves.

use super::Queue;

pub(super) struct Lru {
    records: usize,
    batch: usize,
    queue: Queue,
}

impl Lru {
    pub(super) fn new(records: usize, batch: usize) -> Self {
        Self { records, batch, queue: Queue::default() }
    }

    pub(super) fn access(&mut self, id: u32) -> bool {
        if self.queue.to_back(&id) {
            return true;
        }
        if self.queue.len() == self.records {
            (0..self.batch).for_each(|_| _ = self.queue.pop_front());
        }
        self.queue.insert(id);
        false
    }
}
