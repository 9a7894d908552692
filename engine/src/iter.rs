//! Ordered iteration.

use std::fmt;
use std::iter::FusedIterator;

use crate::base::{Direction, KeyRange, KeyspaceId};
use crate::store::Scanner;
use crate::{Bytes, Result, Snapshot};

/// Keys and values in key order, from either end, over one state of the store.
///
/// It neither warms nor promotes what it reads. After an error it ends.
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let db = thermocline::Db::open(&directory)?;
/// for key in ["a", "b", "c"] {
///     db.put(key, "")?;
/// }
/// let (last, _) = db.range("a".."c").next_back().unwrap()?;
/// assert_eq!(last, "b");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "iterators are lazy"]
pub struct Iter {
    snapshot: Snapshot,
    prefix_len: usize,
    /// The keys that neither end has returned.
    remaining: KeyRange,
    front: Option<Box<Scanner>>,
    back: Option<Box<Scanner>>,
}

impl Iter {
    pub(crate) fn new(snapshot: Snapshot, keyspace: KeyspaceId, range: KeyRange) -> Self {
        Self {
            snapshot,
            prefix_len: keyspace.prefix_len(),
            remaining: range,
            front: None,
            back: None,
        }
    }

    fn step(&mut self, direction: Direction) -> Option<Result<(Bytes, Bytes)>> {
        if self.remaining.is_empty() {
            return None;
        }
        let end = if direction == Direction::Forward { &mut self.front } else { &mut self.back };
        let scanner =
            end.get_or_insert_with(|| Box::new(Scanner::new(self.remaining.clone(), direction)));
        match scanner.next(self.snapshot.store(), self.snapshot.view()) {
            Some(Ok((mut key, value))) if self.remaining.contains(&key) => {
                self.remaining.advance_past(&key, direction);
                bytes::Buf::advance(&mut key, self.prefix_len);
                Some(Ok((key, value)))
            }
            last => {
                self.remaining.end.clear();
                (self.front, self.back) = (None, None);
                last.filter(Result::is_err)
            }
        }
    }
}

impl Iterator for Iter {
    type Item = Result<(Bytes, Bytes)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.step(Direction::Forward)
    }
}

impl DoubleEndedIterator for Iter {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.step(Direction::Backward)
    }
}

impl FusedIterator for Iter {}

impl fmt::Debug for Iter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").field("remaining", &self.remaining).finish_non_exhaustive()
    }
}
