//! What a transaction has written, arranged for it to read.

use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use rpds::RedBlackTreeMapSync;

use crate::ids::Millis;
use crate::keys::{Direction, Key, KeyRange, RangeUnion};
use crate::{Batch, Bytes};

/// A clone copies nothing. It does not see later puts, nor lose any to later deletes.
#[derive(Clone, Debug)]
pub(super) struct OwnWrites {
    /// It is only appended to.
    pub(super) batch: Arc<RwLock<Batch>>,
    /// For each key that it gives a value, the position of that put in the batch.
    puts: RedBlackTreeMapSync<Key, usize>,
    /// No key here has a value unless it is in `puts`. Scans add the gaps that they find empty.
    pub(super) deleted: Arc<Mutex<RangeUnion>>,
    /// The time at which the puts' expiry is judged.
    now: Millis,
}

impl OwnWrites {
    pub(super) fn new(now: Millis) -> Self {
        Self { batch: Arc::default(), puts: Default::default(), deleted: Default::default(), now }
    }

    /// For the put that is about to be added to the batch.
    pub(super) fn put(&mut self, key: Key) {
        self.puts.insert_mut(key, self.batch.read().len());
    }

    pub(super) fn delete(&mut self, range: KeyRange) {
        while let Some(key) = self.next_put(&range, Direction::Forward).cloned() {
            self.puts.remove_mut(&key);
        }
        self.deleted.lock().insert(range);
    }

    /// `None` if the key has not been written.
    pub(super) fn get(&self, key: &[u8]) -> Option<Option<Bytes>> {
        match self.puts.get(key) {
            Some(&at) => Some(self.batch.read().value_at(at, self.now).map(Bytes::copy_from_slice)),
            None => self.deleted.lock().contains(key).then_some(None),
        }
    }

    /// The first that a scan of `range` meets.
    pub(super) fn next_put(&self, range: &KeyRange, direction: Direction) -> Option<&Key> {
        if self.puts.is_empty() || range.is_empty() {
            return None;
        }
        let mut keys = self.puts.range::<Key, _>(&range.start..&range.end).map(|(key, _)| key);
        match direction {
            Direction::Forward => keys.next(),
            Direction::Backward => keys.next_back(),
        }
    }
}
