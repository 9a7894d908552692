//! Choosing the records that leave the fast tier.

use std::ops::ControlFlow;

use super::cut::Cut;
use crate::Placement;
use crate::base::{Direction, Key, KeyRange, KeyspaceId, Retention, Seq, Version, Versions};
use crate::fast::{Entry, Index, Located, Pinned};
use crate::heat::Tick;
use crate::store::Store;

/// Entries visited in one hold of the index.
const STRIDE: usize = 512;
/// What a pick takes in memory, beyond its key and value.
const PICK_OVERHEAD: u64 = 256;
/// What a row takes in a run, beyond its key and value.
const ROW_OVERHEAD: u64 = 16;
/// Below every heat: for what no reader of the latest state wants.
pub(super) const LIFELESS: f32 = -1.0;

/// Some of a key's versions: all, or the oldest. The fast tier must never keep an older version
/// than one that it has given up, because it would shadow it.
pub(super) struct Pick {
    pub(super) key: Key,
    /// The newest version that leaves.
    pub(super) up_to: Seq,
    /// Every version, those that stay too. Empty if the slow tier already has the only one.
    pub(super) versions: Versions<(Version, Pinned)>,
}

/// What a batch may still take.
#[derive(Clone, Copy, Debug)]
pub(super) struct Allowance {
    /// The last pick may overshoot this: a large value has to leave somehow.
    pub(super) memory: u64,
    /// On the slow tier.
    pub(super) values: u64,
    /// The same, but deeper into its reserve.
    pub(super) tombstones: u64,
}

/// What it takes to move some versions, and what that frees.
#[derive(Clone, Copy, Default)]
pub(super) struct Price {
    pub(super) freed: u64,
    memory: u64,
    slow: u64,
    has_value: bool,
}

impl Price {
    pub(super) fn with_memory(self, memory: u64) -> Self {
        Self { memory, ..self }
    }
}

impl Allowance {
    pub(super) fn covers(&self, price: Price) -> bool {
        price.slow <= if price.has_value { self.values } else { self.tombstones }
    }

    pub(super) fn spend(&mut self, price: Price, times: u64) {
        self.memory = self.memory.saturating_sub(price.memory * times);
        self.values = self.values.saturating_sub(price.slow * times);
        self.tombstones = self.tombstones.saturating_sub(price.slow * times);
    }
}

/// The fixed point of view from which one batch judges heat.
pub(super) struct Judge<'a> {
    store: &'a Store,
    pub(super) now: Tick,
    retention: Retention,
    /// The keyspaces that are always fast.
    pinned: Vec<KeyspaceId>,
}

impl Judge<'_> {
    /// Heat for the bytes occupied, so that one large lukewarm value cannot evict many small hot ones.
    pub(super) fn score(&self, key: &[u8], entry: &Entry) -> f32 {
        let Located { version, place } = entry.versions[0];
        match self.retention.is_gone(key, version) {
            true => LIFELESS,
            false if self.pinned.contains(&KeyspaceId::of(key)) => f32::INFINITY,
            false => self.store.heat.heat(entry.slot, self.now) / place.len as f32,
        }
    }

    /// For the versions of `entry` after the `staying` newest.
    pub(super) fn price(&self, index: &Index, key: &[u8], entry: &Entry, staying: usize) -> Price {
        let mut price = Price { memory: PICK_OVERHEAD + key.len() as u64, ..Price::default() };
        for Located { version, place } in &entry.versions[staying..] {
            price.freed += index.segments.footprint(*place, key.len());
            if !entry.has_cold_copy {
                let has_value = !self.retention.is_gone_for_all(key, *version);
                let len = if has_value { place.len.into() } else { key.len() as u64 };
                price.memory += len;
                price.slow += len + len / 8 + ROW_OVERHEAD;
                price.has_value |= has_value;
            }
        }
        price
    }
}

impl Store {
    /// The next records below `cut`, in key order, as many as fit in `memory`.
    pub(super) fn choose_coldest(&self, cut: &mut Cut, memory: u64) -> Vec<Pick> {
        let (judge, mut picks) = (Judge { now: cut.now, ..self.judge() }, Vec::new());
        let Cut { score: hottest_leaving, segments, excess, allowance, memory_each, .. } = cut;
        allowance.memory = memory;
        self.visit_index(&mut cut.unvisited, |index, key, entry| {
            if allowance.memory == 0 {
                return ControlFlow::Break(());
            }
            let entry = entry();
            let may_leave = !excess.is_zero()
                && segments
                    .as_ref()
                    .is_none_or(|chosen| chosen.contains(&entry.versions[0].place.segment));
            let is_cold = match may_leave {
                true => judge.score(key, &entry) <= *hottest_leaving,
                false => judge.retention.is_gone(key, entry.versions[0].version),
            };
            let affordable = (usize::from(!is_cold)..entry.versions.len().min(2))
                .map(|staying| (staying, judge.price(index, key, &entry, staying)))
                .find(|(_, price)| allowance.covers(*price));
            if let Some((staying, price)) = affordable {
                allowance.spend(price, 1);
                excess.shed(price.freed, *memory_each);
                picks.push(pick(index, key, &entry, staying));
            }
            ControlFlow::Continue(())
        });
        picks
    }

    /// The first records in `range` that `is_wanted` accepts, whatever their heat, unless they are
    /// always fast. The range is moved past them.
    pub(super) fn choose_in_range(
        &self,
        range: &mut KeyRange,
        is_wanted: &dyn Fn(&[u8]) -> bool,
        mut allowance: Allowance,
    ) -> Vec<Pick> {
        let (judge, mut picks) = (self.judge(), Vec::new());
        self.visit_index(range, |index, key, entry| {
            let entry = entry();
            if !is_wanted(key) || judge.score(key, &entry) == f32::INFINITY {
                return ControlFlow::Continue(());
            }
            let price = judge.price(index, key, &entry, 0);
            if allowance.memory == 0 || !allowance.covers(price) {
                return ControlFlow::Break(());
            }
            allowance.spend(price, 1);
            picks.push(pick(index, key, &entry, 0));
            ControlFlow::Continue(())
        });
        picks
    }

    pub(super) fn judge(&self) -> Judge<'_> {
        Judge {
            store: self,
            now: self.heat.now(),
            retention: self.retention(),
            pinned: self.keyspaces.placed(Placement::Fast),
        }
    }

    /// Visits the entries in `range` without keeping writers out for long. The range is left
    /// starting at the entry for which `visit` broke, or empty.
    pub(crate) fn visit_index(
        &self,
        range: &mut KeyRange,
        mut visit: impl FnMut(&Index, &[u8], &dyn Fn() -> Entry) -> ControlFlow<()>,
    ) {
        let mut stopped = false;
        while !stopped && !range.is_empty() {
            let (index, mut left, mut resume) = (self.fast.index.read(), STRIDE, range.end.clone());
            let _ = index.scan(range, Direction::Forward, |key, entry| {
                stopped = left > 0 && visit(&index, key, entry).is_break();
                if stopped || left == 0 {
                    resume = key.into();
                    return ControlFlow::Break(());
                }
                left -= 1;
                ControlFlow::Continue(())
            });
            range.start = resume;
        }
    }
}

fn pick(index: &Index, key: &[u8], entry: &Entry, staying: usize) -> Pick {
    let to_move = entry.versions.iter().filter(|_| !entry.has_cold_copy);
    Pick {
        key: key.into(),
        up_to: entry.versions[staying].version.seq,
        versions: to_move
            .map(|located| (located.version, index.segments.pin(located.place)))
            .collect(),
    }
}
