//! Merging the three layers over one stretch of a scan.

use std::collections::VecDeque;

use bytes::Bytes;

use super::dead_keys::DeadKeys;
use super::in_log::InLog;
use super::stretch::{LogKey, STRETCH_BYTES, Stretch};
use crate::Result;
use crate::ids::Seq;
use crate::keys::{Direction, KeyRange, Kind, RangeDelete, Version, compare};
use crate::runs::{MergedCursor, Seen};
use crate::tiers::{ReadView, Tiers};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Layer {
    Log,
    FastRuns,
    SlowRuns,
}

/// A key, with its keyspace, that has a value.
pub(crate) struct Scanned {
    pub(crate) key: Bytes,
    pub(crate) version: Version,
    pub(crate) layer: Layer,
    /// Empty in the log, if the scanner does not read values there.
    pub(crate) value: Result<Bytes>,
}

pub(super) struct LayerMerge<'a> {
    pub(super) tiers: &'a Tiers,
    pub(super) view: ReadView<'a>,
    pub(super) direction: Direction,
    /// It ends once so many are ready, or so many have had no value.
    pub(super) most_keys: usize,
    pub(super) stretch: &'a mut Stretch,
    pub(super) fast: &'a mut MergedCursor,
    pub(super) slow: &'a mut MergedCursor,
    /// It is moved past each key that is settled.
    pub(super) unread: &'a mut KeyRange,
    pub(super) dead_keys: &'a mut DeadKeys,
    pub(super) ready: &'a mut VecDeque<Result<Scanned>>,
    /// Those of the ready keys that are in the log. Their values are left to be read.
    pub(super) records: &'a mut Vec<InLog>,
    /// Of the values from runs.
    pub(super) bytes: usize,
}

impl LayerMerge<'_> {
    pub(super) fn run(mut self) -> Result<()> {
        let mut passed = 0;
        while self.ready.len() < self.most_keys && self.bytes < STRETCH_BYTES {
            let (layer, in_runs, rival) = match (self.fast.peek()?, self.slow.peek()?) {
                (Some(fast), Some(slow)) if self.direction.order(&fast, &slow).is_gt() => {
                    (Layer::SlowRuns, Some(slow), Some(fast))
                }
                (None, slow) => (Layer::SlowRuns, slow, None),
                (fast, slow) => (Layer::FastRuns, fast, slow),
            };
            if self.take_plain_rows(layer, rival.as_deref()) {
                continue;
            }
            let Some((key, in_log)) = self.next_key(in_runs) else {
                self.unread.advance_beyond(&self.stretch.keys, self.direction);
                break;
            };
            if self.settle(&key, in_log) {
                continue;
            }
            // The caller may want no more than is ready, and the next stretch may skip the rest.
            passed += 1;
            if passed >= self.most_keys {
                self.skip_deleted(&key);
                break;
            }
        }
        if passed > 0 {
            self.tiers.counters.dead_keys_passed.add(passed as u64);
        }
        Ok(())
    }

    /// Takes the rows at the front of a `layer` that have a value and only one version anywhere.
    /// `rival` is the other runs' next key. Returns false if there are none.
    #[inline]
    fn take_plain_rows(&mut self, layer: Layer, rival: Option<&[u8]>) -> bool {
        let Self { view, direction, most_keys, stretch, ready, bytes, .. } = self;
        let rivals = rival.into_iter().chain(stretch.in_log.front().map(|it| &it.key[..]));
        let rival = rivals.min_by(|a, b| direction.order(a, b));
        let rival = rival.filter(|rival| is_before_the_end(rival, &stretch.keys, *direction));
        let is_alone = |key: &[u8]| match rival {
            Some(rival) => direction.order(key, rival).is_lt(),
            None => is_before_the_end(key, &stretch.keys, *direction),
        };
        let cursor = if layer == Layer::FastRuns { &mut *self.fast } else { &mut *self.slow };
        let before = ready.len();
        cursor.take_single_rows(|row| {
            let version = row.version();
            let is_taken = (ready.len() < *most_keys && *bytes < STRETCH_BYTES)
                && (version.seq <= view.seq() && version.kind == Kind::Value)
                && is_alone(row.key())
                && view.is_present(row.key(), version, &stretch.layers.deletes);
            if is_taken {
                let (key, value) = (row.shared_key(), row.shared_value());
                *bytes += value.len();
                ready.push_back(Ok(Scanned { key, version, layer, value: Ok(value) }));
            }
            is_taken
        });
        let Some(Ok(last)) = ready.back().filter(|_| ready.len() > before) else { return false };
        self.unread.advance_past(&last.key, *direction);
        self.dead_keys.interrupt();
        true
    }

    /// The first of the log's next key and the runs', with what the log has of it. `None` past the stretch.
    fn next_key(&mut self, in_runs: Option<Bytes>) -> Option<(Bytes, Option<LogKey>)> {
        let (Stretch { in_log, keys, .. }, direction) = (&mut *self.stretch, self.direction);
        let in_runs = in_runs.filter(|key| is_before_the_end(key, keys, direction));
        let is_first = |it: &LogKey| {
            in_runs.as_ref().is_none_or(|in_runs| direction.order(&it.key, in_runs).is_le())
        };
        match in_log.front().is_some_and(is_first) {
            true => in_log.pop_front().map(|it| (it.key.clone(), Some(it))),
            false => in_runs.map(|key| (key, None)),
        }
    }

    /// Takes `key` from every layer. Returns false if it has no value.
    fn settle(&mut self, key: &Bytes, in_log: Option<LogKey>) -> bool {
        let (view, layers) = (self.view, &self.stretch.layers);
        self.unread.advance_past(key, self.direction);
        let (in_fast, in_slow) =
            (self.fast.take_seen(key, view.seq()), self.slow.take_seen(key, view.seq()));
        let in_runs = || Some(in_fast.as_ref().or(in_slow.as_ref())?.newest);
        let newest = in_log.as_ref().map(|it| it.newest).or_else(in_runs);
        let visible = |layer, seen: Option<Seen>| Some((layer, seen?.visible?));
        let found = match in_log.and_then(|it| it.seen) {
            Some(record) => record.map(|record| {
                let version = record.version;
                self.records.push(record);
                (Layer::Log, version, Ok(Bytes::new()))
            }),
            None => (visible(Layer::FastRuns, in_fast))
                .or_else(|| visible(Layer::SlowRuns, in_slow))
                .filter(|(_, (version, _))| view.is_present(key, *version, &layers.deletes))
                .map(|(layer, (version, value))| {
                    self.bytes += value.len();
                    (layer, version, self.tiers.intact(version, value))
                }),
        };
        let Some((layer, version, value)) = found else {
            match newest.and_then(|newest| view.absent_since(key, newest, &layers.deletes)) {
                Some(since) => self.dead_keys.pass(key, since, layers.as_of),
                None => self.dead_keys.interrupt(),
            }
            return false;
        };
        self.dead_keys.interrupt();
        self.ready.push_back(Ok(Scanned { key: key.clone(), version, layer, value }));
        true
    }

    /// Has the cursors pass what is hidden by the range deletes over `key`, which they have just taken.
    fn skip_deleted(&mut self, key: &[u8]) {
        let hiding = self.stretch.layers.deletes.hiding(key, Seq(0));
        for delete in hiding.filter(|delete| delete.seq <= self.view.seq()) {
            let ahead = RangeDelete { range: delete.range.intersection(self.unread), ..*delete };
            self.fast.skip_deleted(&ahead);
            self.slow.skip_deleted(&ahead);
            self.dead_keys.skip_under(delete.seq);
        }
    }
}

/// Whether a scan of `keys` in that direction has yet to end when it meets `key`.
#[inline]
fn is_before_the_end(key: &[u8], keys: &KeyRange, direction: Direction) -> bool {
    match direction {
        Direction::Forward => compare(key, &keys.end).is_lt(),
        Direction::Backward => compare(key, &keys.start).is_ge(),
    }
}
