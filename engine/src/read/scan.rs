//! Ordered scans across all three layers. They neither heat nor promote.
//!
//! A scan works in stretches. Each takes some entries of the index and the runs of the same
//! instant, so a record that migrates during the scan is met exactly once.

use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::sync::Arc;

use bytes::Bytes;

use crate::Result;
use crate::ids::RunsCommit;
use crate::keys::{Direction, Key, KeyRange, Version};
use crate::log::Pinned;
use crate::runs::{MergedCursor, RunSet};
use crate::tiers::{Layers, ReadView, Tiers};

/// A short scan reads little that it does not need; a long one keeps many reads in flight.
const STRETCH_KEYS: (usize, usize) = (16, 512);
const STRETCH_BYTES: usize = 1 << 20;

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

/// One end of an iterator. An error in place of a whole item means that some keys were skipped.
pub(crate) struct Scanner {
    direction: Direction,
    /// The keys that no stretch has covered.
    range: KeyRange,
    pub(crate) reads_hot_values: bool,
    stretch_keys: usize,
    /// The most keys that the stretches so far have had.
    covered: usize,
    /// Between stretches it holds no fast run, so that an idle iterator keeps no write waiting.
    fast: Option<(RunsCommit, MergedCursor)>,
    slow: Option<(Arc<RunSet>, MergedCursor)>,
    ready: VecDeque<Result<Scanned>>,
}

/// What the index said at one instant.
struct Stretch {
    /// The versions that the scan sees in the log.
    hot: VecDeque<(Bytes, Version, Pinned)>,
    /// The last key that `hot` speaks for, if that is short of the range's end.
    last: Option<Key>,
    layers: Layers,
}

impl Scanner {
    pub(crate) fn new(range: KeyRange, direction: Direction) -> Self {
        Self {
            direction,
            range,
            reads_hot_values: true,
            stretch_keys: STRETCH_KEYS.0,
            covered: 0,
            fast: None,
            slow: None,
            ready: VecDeque::new(),
        }
    }

    /// `view` must be held by a snapshot.
    pub(crate) fn peek(&mut self, tiers: &Tiers, view: ReadView) -> Option<&Result<Scanned>> {
        while self.ready.is_empty() && !self.range.is_empty() {
            self.read_stretch(tiers, view);
            self.covered += self.stretch_keys;
            self.stretch_keys = (self.covered / 2).clamp(STRETCH_KEYS.0, STRETCH_KEYS.1);
        }
        self.ready.front()
    }

    pub(crate) fn next(&mut self, tiers: &Tiers, view: ReadView) -> Option<Result<Scanned>> {
        self.peek(tiers, view);
        self.ready.pop_front()
    }

    fn read_stretch(&mut self, tiers: &Tiers, view: ReadView) {
        // What is only read ahead has not been seen.
        let view = ReadView { first_expiry: None, ..view };
        let mut stretch = self.read_index(tiers, view);
        let Layers { fast: fast_runs, slow: slow_runs, .. } = &stretch.layers;
        let open = |store, runs: &RunSet| {
            MergedCursor::for_scan(store, &runs.runs, &self.range, self.direction)
        };
        let mut fast = match self.fast.take().filter(|(commit, _)| *commit == fast_runs.commit) {
            Some((_, cursor)) => cursor,
            None => open(&tiers.fast.store, fast_runs),
        };
        fast.resume(&fast_runs.runs);
        let mut slow = match self.slow.take().filter(|(runs, _)| Arc::ptr_eq(runs, slow_runs)) {
            Some((_, cursor)) => cursor,
            None => open(&tiers.slow.store, slow_runs),
        };
        let mut pins = Vec::new();
        let merged = self.merge(tiers, view, &mut stretch, [&mut fast, &mut slow], &mut pins);
        fast.suspend();
        self.fast = Some((stretch.layers.fast.commit, fast));
        self.slow = Some((stretch.layers.slow, slow));
        tiers.notice_wasted_reads();
        tiers.section_copier.notice_scan(tiers);

        if self.reads_hot_values {
            let hot = self.ready.iter_mut().flatten().filter(|item| item.layer == Layer::Log);
            let mut hot: Vec<_> = hot.collect();
            tiers.log.reader().read_values(&Vec::from_iter(&pins), |at, value| {
                hot[at].value = value.and_then(|value| tiers.intact(hot[at].version, value.into()));
            });
        }
        self.ready.extend(merged.err().map(Err));
    }

    fn read_index(&self, tiers: &Tiers, view: ReadView) -> Stretch {
        let (mut hot, mut seen, mut bytes, mut last) = (VecDeque::new(), 0, 0, None);
        let index = tiers.log.index.read();
        let _ = index.scan(&self.range, self.direction, |key, entry| {
            if let Some(located) = entry().visible_at(view.seq()) {
                bytes += if self.reads_hot_values { located.place.len as usize } else { key.len() };
                hot.push_back((
                    Bytes::copy_from_slice(key),
                    located.version,
                    index.segments.pin(located.place),
                ));
            }
            seen += 1;
            if seen < self.stretch_keys && bytes < STRETCH_BYTES {
                return ControlFlow::Continue(());
            }
            last = Some(key.into());
            ControlFlow::Break(())
        });
        Stretch { hot, last, layers: Layers::beneath(&index, tiers) }
    }

    /// Moves the range past each key that it settles. The log's values are left to be read.
    fn merge(
        &mut self,
        tiers: &Tiers,
        view: ReadView,
        Stretch { hot, last, layers: Layers { deletes, .. } }: &mut Stretch,
        [fast, slow]: [&mut MergedCursor; 2],
        pins: &mut Vec<Pinned>,
    ) -> Result<()> {
        let direction = self.direction;
        let is_indexed =
            |key: &Bytes| last.as_ref().is_none_or(|last| direction.order(key, last).is_le());
        let mut cold_bytes = 0;
        while self.ready.len() < self.stretch_keys && cold_bytes < STRETCH_BYTES {
            let next_keys = [fast.peek()?, slow.peek()?].into_iter().flatten();
            let cold_key = next_keys.min_by(|a, b| direction.order(a, b)).filter(is_indexed);
            let is_next = |(key, ..): &(Bytes, _, _)| {
                cold_key.as_ref().is_none_or(|cold| direction.order(key, cold).is_le())
            };
            if hot.front().is_some_and(is_next)
                && let Some((key, version, pinned)) = hot.pop_front()
            {
                fast.take(&key);
                slow.take(&key);
                self.range.advance_past(&key, direction);
                if view.is_present(&key, version, deletes) {
                    pins.push(pinned);
                    self.ready.push_back(Ok(Scanned {
                        key,
                        version,
                        layer: Layer::Log,
                        value: Ok(Bytes::new()),
                    }));
                }
            } else if let Some(key) = cold_key {
                self.range.advance_past(&key, direction);
                let rows = [(Layer::FastRuns, fast.take(&key)), (Layer::SlowRuns, slow.take(&key))];
                let visible = rows.into_iter().find_map(|(layer, rows)| {
                    Some((layer, rows.into_iter().find(|row| row.version.seq <= view.seq())?))
                });
                if let Some((layer, row)) =
                    visible.filter(|(_, row)| view.is_present(&key, row.version, deletes))
                {
                    cold_bytes += row.value.len();
                    let value = tiers.intact(row.version, row.value);
                    self.ready.push_back(Ok(Scanned { key, version: row.version, layer, value }));
                }
            } else {
                match last {
                    Some(last) => self.range.advance_past(last, direction),
                    None => self.range.end.clear(),
                }
                break;
            }
        }
        Ok(())
    }
}
