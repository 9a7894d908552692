//! Ordered iteration.

use std::fmt;
use std::iter::FusedIterator;

use bytes::Buf;

use super::overlay::{Hiding, Overlay};
use crate::keys::{Direction, KeyRange};
use crate::read::{Scanner, notice_scan};
use crate::{Bytes, Error, Keyspace, Result, Snapshot};

/// Keys and values in key order, from either end, over one state of the store.
///
/// When it ends or is dropped, it warms the range that it has been through. A range that is scanned
/// again and again is promoted, and one long scan is not. After an error it ends.
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let db = thermocline::Db::open(&directory)?;
/// for key in ["a", "b", "c"] {
///     db.put(key, "")?;
/// }
/// let (last, _) = db.range("a".."c").next_back().unwrap()?;
/// assert_eq!(last, "b");
/// assert_eq!(db.iter().keys().count(), 3);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "iterators are lazy"]
pub struct Iter {
    snapshot: Snapshot,
    prefix_len: usize,
    /// The keys that neither end has passed.
    pub(crate) remaining: KeyRange,
    ends: [Option<Box<Scanner>>; 2],
    wants_values: bool,
    warms: bool,
    /// Why there is nothing to iterate over.
    refusal: Option<Box<Error>>,
    pub(super) overlay: Option<Box<Overlay>>,
}

impl Iter {
    pub(crate) fn new(
        snapshot: Snapshot,
        keyspace: &Keyspace,
        range: KeyRange,
        refusal: Option<Error>,
    ) -> Self {
        Self {
            snapshot,
            prefix_len: keyspace.state.id.prefix_len(),
            warms: keyspace.warms,
            remaining: range,
            ends: [None, None],
            wants_values: true,
            refusal: refusal.map(Box::new),
            overlay: None,
        }
    }

    /// The keys alone. No value is read from the fast tier's log.
    pub fn keys(mut self) -> Keys {
        self.wants_values = false;
        Keys(self)
    }

    fn step(&mut self, direction: Direction) -> Option<Result<(Bytes, Bytes)>> {
        let mut record =
            self.refusal.take().map(|refusal| Err(*refusal)).or_else(|| self.find_next(direction));
        if !matches!(record, Some(Ok(_))) {
            self.remaining.end.clear();
            self.finish();
        }
        if let Some(overlay) = &self.overlay {
            overlay.remaining.lock().clone_from(&self.remaining);
        }
        if let Some(Ok((key, _))) = &mut record {
            key.advance(self.prefix_len);
        }
        record
    }

    fn finish(&mut self) {
        if self.snapshot.store().is_inherited() {
            return std::mem::forget((std::mem::take(&mut self.ends), self.overlay.take()));
        }
        let scanners = self.ends.iter_mut().filter_map(Option::take).filter(|_| self.warms);
        for visit in scanners.filter_map(|scanner| scanner.into_visit()) {
            notice_scan(self.snapshot.store().reader(), &visit);
        }
    }

    fn find_next(&mut self, direction: Direction) -> Option<Result<(Bytes, Bytes)>> {
        if let Err(error) = self.snapshot.store().check_process() {
            return (!self.remaining.is_empty()).then_some(Err(error));
        }
        let (tiers, view) = (self.snapshot.tiers(), self.snapshot.view(self.warms));
        let has_other_end = self.ends[direction.reversed() as usize].is_some();
        let scanner = self.ends[direction as usize]
            .get_or_insert_with(|| Scanner::new(self.remaining.clone(), direction).into());
        scanner.reads_hot_values = self.wants_values;
        while !self.remaining.is_empty() {
            let own = self.overlay.as_mut().and_then(|overlay| {
                let stored = scanner.peek(tiers, view).map(Result::as_ref).transpose().ok()?;
                let stored = stored.map(|item| &item.key);
                let (key, value) = overlay.take_up_to(&self.remaining, stored, direction)?;
                if stored == Some(&key) {
                    scanner.next(tiers, view);
                }
                Some((key, value))
            });
            let (key, value) = match own {
                Some((key, value)) => (key, value.map(Ok)),
                None => match scanner.next(tiers, view)? {
                    Ok(item) => {
                        match self.overlay.as_mut().map(|it| it.hiding(&item.key, direction)) {
                            None | Some(Hiding::Visible) => {
                                view.note_expiry(item.version);
                                let value =
                                    if self.wants_values { item.value } else { Ok(Bytes::new()) };
                                (item.key, Some(value))
                            }
                            Some(Hiding::Deleted) => (item.key, None),
                            Some(Hiding::DeletedWith(deleted)) => {
                                let mut beyond = self.remaining.clone();
                                beyond.advance_beyond(&deleted, direction);
                                **scanner = Scanner::new(beyond, direction);
                                scanner.reads_hot_values = self.wants_values;
                                (item.key, None)
                            }
                        }
                    }
                    Err(error) => return Some(Err(error)),
                },
            };
            // Otherwise the other end has passed it, and the two have met.
            (!has_other_end || self.remaining.contains(&key)).then_some(())?;
            self.remaining.advance_past(&key, direction);
            if let Some(value) = value {
                return Some(value.map(|value| (key, value)));
            }
        }
        None
    }
}

impl Drop for Iter {
    fn drop(&mut self) {
        self.finish();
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

/// Keys in order, from either end. See [`Iter::keys`].
#[derive(Debug)]
#[must_use = "iterators are lazy"]
pub struct Keys(Iter);

impl Iterator for Keys {
    type Item = Result<Bytes>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.0.next()?.map(|(key, _)| key))
    }
}

impl DoubleEndedIterator for Keys {
    fn next_back(&mut self) -> Option<Self::Item> {
        Some(self.0.next_back()?.map(|(key, _)| key))
    }
}

impl FusedIterator for Keys {}
