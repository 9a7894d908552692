//! Ordered scans across all three layers. In a covered range they leave out the slow one.
//!
//! A scan works in stretches. Each takes some entries of the index and the runs of the same
//! instant, so a record that migrates during the scan is met exactly once.

use std::collections::VecDeque;
use std::sync::Arc;

use super::dead_keys::DeadKeys;
use super::in_log::InLog;
use super::layer_merge::{Layer, LayerMerge, Scanned};
use super::range_hints::Visit;
use super::stretch::{self, Stretch, StretchLimits, WantedValue};
use crate::Result;
use crate::fast::Coverage;
use crate::ids::RunsCommit;
use crate::keys::{Direction, KeyHash, KeyRange, successor};
use crate::log::Index;
use crate::runs::{MergedCursor, RunSet};
use crate::tiers::{Layers, ReadView, Tiers};

/// A short scan reads little that it does not need; a long one keeps many reads in flight.
const STRETCH_KEYS: (usize, usize) = (16, 512);
/// A repeated scan that warms caches this much of what it reads from the log, and at most this part of the cache.
const MOST_CACHED: (u64, u64) = (160 << 10, 16);
/// A range that starts with more dead keys is promoted without them: they would all have to be read.
const MOST_DEAD_PROMOTED: u64 = 1024;

/// One end of an iterator. An error in place of a whole item means that some keys were skipped.
pub(crate) struct Scanner {
    direction: Direction,
    /// The keys that no stretch has reached.
    range: KeyRange,
    pub(crate) reads_hot_values: bool,
    stretch_keys: usize,
    /// The most of those that the next takes from the index. Where few keys are in the log, most
    /// would be taken in vain.
    log_keys: usize,
    /// `None` until it reads the log.
    cache_allowance: Option<u64>,
    /// The most keys that the stretches so far have had.
    keys_so_far: usize,
    /// Between stretches it holds no fast run, so that an idle iterator keeps no write waiting.
    fast: Option<(RunsCommit, MergedCursor)>,
    slow: Option<SlowCursor>,
    ready: VecDeque<Result<Scanned>>,
    /// How far the caller has looked, which is less far than it has read. `None` after an error.
    visit: Option<Visit>,
    has_shown_front: bool,
    dead_keys: DeadKeys,
}

struct SlowCursor {
    runs: Arc<RunSet>,
    /// It has nothing outside these.
    keys: KeyRange,
    cursor: MergedCursor,
}

impl Scanner {
    pub(crate) fn new(range: KeyRange, direction: Direction) -> Self {
        Self {
            direction,
            visit: Some(Visit {
                keys: range.clone(),
                found: None,
                bytes: 0,
                held: Default::default(),
            }),
            has_shown_front: false,
            dead_keys: DeadKeys::default(),
            range,
            reads_hot_values: true,
            stretch_keys: STRETCH_KEYS.0,
            log_keys: usize::MAX,
            cache_allowance: None,
            keys_so_far: 0,
            fast: None,
            slow: None,
            ready: VecDeque::new(),
        }
    }

    /// `view` must be held by a snapshot.
    #[inline]
    pub(crate) fn peek(&mut self, tiers: &Tiers, view: ReadView) -> Option<&Result<Scanned>> {
        while self.ready.is_empty() && !self.range.is_empty() {
            self.read_stretch(tiers, view);
            self.keys_so_far += self.stretch_keys;
            self.stretch_keys = (self.keys_so_far / 2).clamp(STRETCH_KEYS.0, STRETCH_KEYS.1);
        }
        if !std::mem::replace(&mut self.has_shown_front, true) && view.warms {
            self.visit_front();
        }
        self.ready.front()
    }

    #[inline]
    pub(crate) fn next(&mut self, tiers: &Tiers, view: ReadView) -> Option<Result<Scanned>> {
        self.peek(tiers, view);
        self.ready.pop_front().inspect(|_| self.has_shown_front = false)
    }

    /// What a scan that warms has shown its caller.
    pub(crate) fn into_visit(mut self) -> Option<Visit> {
        self.close_slow();
        let mut visit = self.visit?;
        if !(self.has_shown_front && self.ready.is_empty()) {
            let [least, greatest] = visit.found.as_ref()?;
            match self.direction {
                Direction::Forward => visit.keys.end = successor(greatest),
                Direction::Backward => visit.keys.start = least[..].into(),
            }
        }
        Some(visit).filter(|visit| !visit.keys.is_empty())
    }

    fn close_slow(&mut self) {
        if let Some((slow, visit)) = self.slow.take().zip(self.visit.as_mut())
            && visit.held.memory() == 0
        {
            visit.held = slow.cursor.into_held();
        }
    }

    #[inline]
    fn visit_front(&mut self) {
        match (self.ready.front(), &mut self.visit) {
            (Some(Ok(Scanned { key, value: Ok(value), .. })), Some(visit)) => {
                let found = visit.found.get_or_insert_with(|| [key.clone(), key.clone()]);
                found[usize::from(self.direction == Direction::Forward)].clone_from(key);
                visit.bytes += (key.len() + value.len()) as u64;
            }
            (Some(_), _) => self.visit = None,
            (None, _) => {}
        }
    }

    fn read_stretch(&mut self, tiers: &Tiers, view: ReadView) {
        // What is only read ahead has not been seen.
        let view = ReadView { first_expiry: None, ..view };
        let has_skipped = self.skip_empty_ranges(&tiers.log.index.read(), view);
        if self.range.is_empty() {
            return self.dead_keys.remember(tiers, self.direction);
        }
        let (mut stretch, cold_keys) = self.read_index(tiers, view);
        if cold_keys.is_none() {
            self.close_slow();
        }
        let Layers { fast: fast_runs, slow: slow_runs, .. } = &stretch.layers;
        let mut fast = match self.fast.take().filter(|(commit, _)| *commit == fast_runs.commit) {
            Some((_, cursor)) => cursor,
            None => MergedCursor::for_scan(
                &tiers.fast.store,
                &fast_runs.runs,
                &self.range,
                self.direction,
            )
            .warming(view.warms),
        };
        fast.resume(&fast_runs.runs);
        let open = |runs: &[_], keys: &KeyRange| {
            let seq = view.seq();
            MergedCursor::for_scan(&tiers.slow.store, runs, keys, self.direction)
                .warming(view.warms)
                .for_readers(move |start, end| (start..end).contains(&seq))
        };
        let mut slow = match (self.slow.take(), &cold_keys) {
            (_, None) => open(&[], &stretch.keys),
            (Some(slow), _) if Arc::ptr_eq(&slow.runs, slow_runs) => slow.cursor,
            (_, Some(keys)) => open(&slow_runs.runs, keys),
        };
        if has_skipped {
            [&mut fast, &mut slow].into_iter().for_each(|cursor| cursor.skip_to(&self.range));
        }
        let (mut records, taken) = (Vec::new(), stretch.in_log.len());
        let merge = LayerMerge {
            tiers,
            view,
            direction: self.direction,
            most_keys: self.stretch_keys,
            stretch: &mut stretch,
            fast: &mut fast,
            slow: &mut slow,
            unread: &mut self.range,
            dead_keys: &mut self.dead_keys,
            ready: &mut self.ready,
            records: &mut records,
            bytes: 0,
        };
        let merged = merge.run();
        self.log_keys = (2 * (taken - stretch.in_log.len())).max(STRETCH_KEYS.0);
        if merged.is_err() {
            self.dead_keys.fail();
        }
        self.dead_keys.remember(tiers, self.direction);
        fast.suspend();
        self.fast = Some((stretch.layers.fast.commit, fast));
        let runs = stretch.layers.slow;
        self.slow = cold_keys.map(|keys| SlowCursor { runs, keys, cursor: slow });
        if self.slow.as_ref().is_some_and(|slow| !slow.keys.overlaps(&self.range)) {
            self.close_slow();
        }
        tiers.notice_wasted_reads();
        tiers.section_copier.notice_scan(tiers);

        if self.reads_hot_values && !records.is_empty() {
            self.read_values(tiers, view, records);
        }
        self.ready.extend(merged.err().map(Err));
    }

    /// `records` are those of the items that are ready and from the log, in order.
    fn read_values(&mut self, tiers: &Tiers, view: ReadView, records: Vec<InLog>) {
        let items = self.ready.iter_mut().flatten().filter(|item| item.layer == Layer::Log);
        let wanted = (items.zip(records)).map(|(Scanned { key, value, .. }, record)| WantedValue {
            key,
            record,
            value,
        });
        let wanted = Vec::from_iter(wanted);
        // To cache a record costs half as much as to read it, which a scan that is made once never repays.
        let allowance = self.cache_allowance.get_or_insert_with(|| {
            let is_repeated = |it: &WantedValue<'_>| tiers.caches.scans.insert(KeyHash::of(it.key));
            match view.warms && wanted.first().is_some_and(is_repeated) {
                true => MOST_CACHED.0.min(tiers.caches.records.capacity() / MOST_CACHED.1),
                false => 0,
            }
        });
        stretch::read_values(tiers, wanted, allowance, view.warms);
    }

    /// With the keys that a cursor on the slow tier should have, unless the stretch is covered.
    fn read_index(&self, tiers: &Tiers, view: ReadView) -> (Stretch, Option<KeyRange>) {
        let index = tiers.log.index.read();
        let layers = Layers::beneath(&index, tiers);
        let (keys, is_covered) = self.next_part(tiers, &layers.coverage);
        let limits = StretchLimits {
            direction: self.direction,
            most_keys: self.log_keys.min(self.stretch_keys),
            reads_values: self.reads_hot_values,
        };
        let cold_keys = (!is_covered).then(|| keys.clone());
        (Stretch::read(&index, layers, keys, limits, view), cold_keys)
    }

    /// Returns false if no earlier scan has found the next keys empty.
    fn skip_empty_ranges(&mut self, index: &Index, view: ReadView) -> bool {
        let reader = view.read_point.unwrap_or_default();
        let skipped = index.empty_ranges.skip(&mut self.range, self.direction, reader);
        if skipped.is_some() || self.keys_so_far == 0 {
            self.dead_keys.resume_at(&self.range, self.direction, index.visible);
        }
        let Some(skipped) = skipped else { return false };
        if self.slow.as_ref().is_some_and(|slow| !slow.keys.overlaps(&self.range)) {
            self.close_slow();
        }
        if let Some(visit) = &mut self.visit
            && self.keys_so_far == 0
            && skipped > MOST_DEAD_PROMOTED
        {
            visit.keys.clone_from(&self.range);
        }
        true
    }

    /// The next keys that are all covered, or else those for the slow tier. Once a cursor is reading
    /// there, it reads on through covered ranges that would take less time than another seek.
    fn next_part(&self, tiers: &Tiers, coverage: &Coverage) -> (KeyRange, bool) {
        match (coverage.leading(&self.range, self.direction), &self.slow) {
            (Some((covered, _)), None) => (covered, true),
            (Some((covered, bytes)), _) if bytes >= tiers.budget.slow.read_cost => (covered, true),
            (_, Some(slow)) => (slow.keys.intersection(&self.range), false),
            (None, None) => (coverage.gaps_in(self.range.clone()), false),
        }
    }
}
