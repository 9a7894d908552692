//! Ordered scans across both tiers. They neither heat nor promote.
//!
//! A scan works in stretches. Each takes some entries of the index and the runs of the same
//! instant, so a record that migrates during the scan is met exactly once.

use std::collections::VecDeque;
use std::iter::Peekable;
use std::ops::ControlFlow;
use std::sync::Arc;

use bytes::Bytes;

use super::{Store, View};
use crate::Result;
use crate::base::{Direction, Key, KeyRange, Version};
use crate::fast::Pinned;
use crate::slow::{MergedCursor, RunSet};

/// A short scan reads little that it does not need; a long one keeps many reads in flight.
const STRETCH_KEYS: (usize, usize) = (16, 512);
const STRETCH_BYTES: usize = 1 << 20;

/// One end of an iterator.
pub(crate) struct Scanner {
    direction: Direction,
    /// The keys that no stretch has covered.
    range: KeyRange,
    stretch_keys: usize,
    cold: Option<(Arc<RunSet>, MergedCursor)>,
    ready: VecDeque<Result<(Bytes, Bytes)>>,
}

/// A version that the scan sees on the fast tier.
struct Hot {
    key: Key,
    version: Version,
    pinned: Pinned,
}

enum Found {
    Hot(Hot),
    Cold(Bytes, Version, Bytes),
}

impl Scanner {
    pub(crate) fn new(range: KeyRange, direction: Direction) -> Self {
        Self { direction, range, stretch_keys: STRETCH_KEYS.0, cold: None, ready: VecDeque::new() }
    }

    /// The next key, with its keyspace, and its value. `view` must be held by a snapshot.
    pub(crate) fn next(&mut self, store: &Store, view: View) -> Option<Result<(Bytes, Bytes)>> {
        while self.ready.is_empty() && !self.range.is_empty() {
            self.read_stretch(store, view);
            self.stretch_keys = (2 * self.stretch_keys).min(STRETCH_KEYS.1);
        }
        self.ready.pop_front()
    }

    fn read_stretch(&mut self, store: &Store, view: View) {
        let (hot, last_indexed, runs) = self.read_index(store, view);
        let (runs, mut cursor) = match self.cold.take() {
            Some(cold) if Arc::ptr_eq(&cold.0, &runs) => cold,
            _ => (
                runs.clone(),
                MergedCursor::for_scan(&store.slow, &runs.runs, &self.range, self.direction),
            ),
        };
        let mut found = Vec::new();
        let hot = hot.into_iter().peekable();
        let merged = self.merge(store, view, hot, last_indexed, &mut cursor, &mut found);
        self.cold = Some((runs, cursor));

        let pins: Vec<_> = found.iter().filter_map(Found::pinned).collect();
        let mut values = store.fast.read_values(&pins).into_iter();
        for found in found {
            self.ready.push_back(match found {
                Found::Cold(key, version, value) => {
                    store.intact(version, value).map(|value| (key, value))
                }
                Found::Hot(Hot { key, version, .. }) => (values.next().unwrap_or(Ok(Vec::new())))
                    .and_then(|value| store.intact(version, value.into()))
                    .map(|value| (key.into_vec().into(), value)),
            });
        }
        self.ready.extend(merged.err().map(Err));
    }

    /// The stretch's entries, the last key that they speak for if that is short of the range's
    /// end, and the runs.
    fn read_index(&self, store: &Store, view: View) -> (Vec<Hot>, Option<Key>, Arc<RunSet>) {
        let (mut hot, mut seen, mut bytes, mut last) = (Vec::new(), 0, 0, None);
        let index = store.fast.index.read();
        let _ = index.scan(&self.range, self.direction, |key, entry| {
            if let Some(located) = entry().visible_at(view.seq()) {
                bytes += located.place.len as usize;
                hot.push(Hot {
                    key: key.into(),
                    version: located.version,
                    pinned: index.segments.pin(located.place),
                });
            }
            seen += 1;
            if seen < self.stretch_keys && bytes < STRETCH_BYTES {
                return ControlFlow::Continue(());
            }
            last = Some(key.into());
            ControlFlow::Break(())
        });
        (hot, last, store.slow.runs())
    }

    /// Moves the range past each key that it settles.
    fn merge(
        &mut self,
        store: &Store,
        view: View,
        mut hot: Peekable<impl Iterator<Item = Hot>>,
        last_indexed: Option<Key>,
        cursor: &mut MergedCursor,
        found: &mut Vec<Found>,
    ) -> Result<()> {
        let direction = self.direction;
        let is_indexed = |key: &Bytes| {
            last_indexed.as_ref().is_none_or(|last| direction.order(key, last).is_le())
        };
        let mut cold_bytes = 0;
        while found.len() < self.stretch_keys && cold_bytes < STRETCH_BYTES {
            let cold_key = cursor.peek(&store.slow)?.filter(is_indexed);
            let is_next = |hot: &Hot| {
                cold_key.as_ref().is_none_or(|cold| direction.order(&hot.key, cold).is_le())
            };
            if let Some(hot) = hot.next_if(is_next) {
                cursor.take(&hot.key);
                self.range.advance_past(&hot.key, direction);
                found.extend(store.is_present(hot.version, view).then_some(Found::Hot(hot)));
            } else if let Some(key) = cold_key {
                self.range.advance_past(&key, direction);
                let visible =
                    cursor.take(&key).into_iter().find(|row| row.version.seq <= view.seq());
                if let Some(row) = visible.filter(|row| store.is_present(row.version, view)) {
                    cold_bytes += row.value.len();
                    found.push(Found::Cold(key, row.version, row.value));
                }
            } else {
                match &last_indexed {
                    Some(last) => self.range.advance_past(last, direction),
                    None => self.range.end.clear(),
                }
                break;
            }
        }
        Ok(())
    }
}

impl Found {
    fn pinned(&self) -> Option<&Pinned> {
        match self {
            Self::Hot(hot) => Some(&hot.pinned),
            Self::Cold(..) => None,
        }
    }
}
