//! A transaction's own writes, laid over a scan of its snapshot.

use std::sync::Arc;

use parking_lot::Mutex;

use super::own_writes::OwnWrites;
use crate::Bytes;
use crate::keys::{Direction, Key, KeyRange, RangeUnion};

/// A scan passes this many records of one deleted range before it seeks beyond the rest.
const PASSED_BEFORE_SEEKING: usize = 16;

pub(super) struct Overlay {
    /// These two are as they were when the scan began.
    writes: OwnWrites,
    deleted: RangeUnion,
    ends: [OverlayEnd; 2],
    /// Tells the transaction which keys it has not read.
    pub(super) remaining: Arc<Mutex<KeyRange>>,
}

#[derive(Default)]
struct OverlayEnd {
    /// The next of the transaction's puts, once it has been looked for.
    next_put: Option<Option<Key>>,
    /// From the first to the latest of the deleted ranges met since a record that was not deleted.
    emptied: Option<KeyRange>,
    /// The records passed in the latest of them.
    passed: usize,
}

/// What the transaction has done to a stored record.
pub(super) enum Hiding {
    Visible,
    Deleted,
    /// And to all in this range, which may be many more.
    DeletedWith(KeyRange),
}

impl Overlay {
    pub(super) fn new(writes: &OwnWrites, remaining: Arc<Mutex<KeyRange>>) -> Self {
        let deleted = writes.deleted.lock().clone();
        Self { writes: writes.clone(), deleted, ends: Default::default(), remaining }
    }

    /// The next write in `remaining`, unless it comes after `stored`.
    pub(super) fn take_up_to(
        &mut self,
        remaining: &KeyRange,
        stored: Option<&Bytes>,
        direction: Direction,
    ) -> Option<(Bytes, Option<Bytes>)> {
        let next_put = &mut self.ends[direction as usize].next_put;
        let key =
            next_put.get_or_insert_with(|| self.writes.next_put(remaining, direction).cloned());
        let key = key.take_if(|key| stored.is_none_or(|it| direction.order(key, it).is_le()))?;
        *next_put = None;
        Some((Bytes::copy_from_slice(&key), self.writes.get(&key).flatten()))
    }

    /// Call for each stored record that no put replaces, in the order of the scan.
    pub(super) fn hiding(&mut self, key: &[u8], direction: Direction) -> Hiding {
        let (end, deleted) = (&mut self.ends[direction as usize], &self.deleted);
        let Some(range) = (!deleted.is_empty()).then(|| deleted.range_of(key)).flatten() else {
            self.report_emptied(direction);
            return Hiding::Visible;
        };
        let is_in_latest = end.emptied.as_ref().is_some_and(|emptied| emptied.contains(key));
        end.passed = if is_in_latest { end.passed + 1 } else { 1 };
        end.emptied = Some(end.emptied.as_ref().unwrap_or(&range).hull(&range));
        if end.passed < PASSED_BEFORE_SEEKING {
            Hiding::Deleted
        } else {
            Hiding::DeletedWith(range)
        }
    }

    /// Makes one range of many deletes, which later scans can then seek beyond.
    fn report_emptied(&mut self, direction: Direction) {
        if let Some(emptied) = self.ends[direction as usize].emptied.take() {
            self.writes.deleted.lock().insert(emptied);
        }
    }
}

impl Drop for Overlay {
    fn drop(&mut self) {
        [Direction::Forward, Direction::Backward]
            .into_iter()
            .for_each(|it| self.report_emptied(it));
    }
}
