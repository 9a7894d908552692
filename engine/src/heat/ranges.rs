//! The heat of key ranges, in the same currency as that of records: slow-tier reads saved for each byte.
//!
//! Ranges are far fewer than rows and each is read far more often, so they have an adaptive policy of
//! their own, whatever places the records. Its clock ticks once for each access to a range.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use super::adaptive::Adaptive;
use super::clock::AccessClock;
use super::policy::{Access, HeatPolicy};
use super::{Capacity, Cell, HeatTable, Tick};
use crate::keys::KeyHash;

/// What even an empty range is taken to occupy.
const LEAST_BYTES: u64 = 256;
/// The mean size of a range is of about this many.
const SIZES_AVERAGED: f64 = 4096.0;
/// The pace is measured this often in a turn of the records.
const PACES_A_TURN: u64 = 32;
/// Once ranges are no longer read, their worth halves in this many such turns.
const PACE_HALF_LIFE: f32 = 2.0;

pub(crate) struct RangeHeat {
    /// It takes no memory in a store whose ranges are never read.
    policy: OnceLock<Adaptive>,
    clock: AccessClock,
    limits: RangeLimits,
    is_full: AtomicBool,
    market: Mutex<Market>,
}

#[derive(Clone, Copy)]
pub(crate) struct RangeLimits {
    pub(crate) tier_bytes: u64,
    /// The most that can be covered.
    pub(crate) ranges: u64,
    pub(crate) history_bytes: u64,
    /// The bytes that the slow tier reads in the time of one seek.
    pub(crate) read_cost: u64,
}

/// What it takes to compare a range with a record.
struct Market {
    /// Accesses to ranges, for each access to the store.
    pace: f32,
    /// The two clocks when that was last measured.
    measured_at: (Tick, Tick),
    mean_bytes: f64,
    sizes_seen: f64,
    /// The score up to which the latest demotion took records, and when.
    cutoff: (f32, Tick),
}

/// Gives ranges a score as of one moment.
pub(crate) struct RangeValuer<'a> {
    heat: &'a RangeHeat,
    now: Tick,
    turn: u64,
    /// A range's heat is this much of a record's.
    exchange_rate: f32,
    /// What a range must score to be worth its room on a full tier.
    bar: f32,
}

impl RangeHeat {
    /// `now` is the records' clock.
    pub(crate) fn new(now: Tick, limits: RangeLimits) -> Self {
        let market = Market {
            pace: 1.0,
            measured_at: (now, Tick::default()),
            mean_bytes: 0.0,
            sizes_seen: 0.0,
            cutoff: Default::default(),
        };
        Self {
            policy: OnceLock::new(),
            clock: AccessClock::starting_at(Tick::default()),
            limits,
            is_full: false.into(),
            market: market.into(),
        }
    }

    /// Counts a read of a range that is not covered. If it is then not promoted, it must [`leave`](Self::leave).
    pub(crate) fn miss(&self, name: KeyHash, bytes: u64) -> Cell {
        let mut market = self.market.lock();
        market.sizes_seen = (market.sizes_seen + 1.0).min(SIZES_AVERAGED);
        market.mean_bytes += (bytes as f64 - market.mean_bytes) / market.sizes_seen;
        let capacity = Capacity::empty(self.turn(&market));
        drop(market);
        self.policy().resize(capacity);
        let access = self.access(name);
        Cell { weight: self.policy().arrival(access), last: access.now }
    }

    /// Whether the [miss](Self::miss) that gave this cell is not the first that is remembered.
    pub(crate) fn is_repeated(&self, cell: Cell) -> bool {
        cell.weight > self.policy().first_weight()
    }

    /// Counts a read of a range that is covered, and gives its new cell.
    pub(crate) fn hit(&self, name: KeyHash, cell: Cell) -> Cell {
        let access = self.access(name);
        // Writes can demote a range although no range has missed.
        self.policy().passed(access.now);
        Cell { weight: self.policy().hit_cell(access, cell), last: access.now }
    }

    pub(crate) fn leave(&self, name: KeyHash, cell: Cell) {
        self.policy().evicted(name, cell, self.now());
    }

    /// The cell of a range whose heat was not saved.
    pub(crate) fn unknown(&self) -> Cell {
        Cell { weight: self.policy().first_weight(), last: self.now() }
    }

    pub(crate) fn resize(&self, capacity: Capacity) {
        self.is_full.store(capacity.is_full, Ordering::Relaxed);
    }

    /// Whether a range that enters the fast tier will push something out.
    pub(crate) fn is_full(&self) -> bool {
        self.is_full.load(Ordering::Relaxed)
    }

    pub(crate) fn notice_cutoff(&self, score: f32) {
        self.market.lock().cutoff = (score, self.now());
    }

    pub(crate) fn valuer(&self, records: &HeatTable) -> RangeValuer<'_> {
        let (mut market, now) = (self.market.lock(), self.now());
        let ticks = records.now().since(market.measured_at.0);
        if ticks >= (records.turn() / PACES_A_TURN).max(256) {
            let faded = (-(ticks as f32) / records.turn() as f32 / PACE_HALF_LIFE).exp2();
            let recent = now.since(market.measured_at.1) as f32 / ticks as f32;
            (market.pace, market.measured_at) =
                (recent.max(market.pace * faded), (records.now(), now));
        }
        let (turn, (cutoff, then)) = (self.turn(&market), market.cutoff);
        RangeValuer {
            heat: self,
            now,
            turn,
            exchange_rate: market.pace / turn as f32
                * records.policy.heat_of_every_tick(records.turn()),
            // It sinks, because with nothing let in no demotion would show how the tier has cooled.
            bar: cutoff / (1.0 + now.since(then) as f32 / turn as f32),
        }
    }

    pub(crate) fn now(&self) -> Tick {
        self.clock.now()
    }

    pub(crate) fn memory(&self) -> u64 {
        self.policy.get().map_or(0, HeatPolicy::history_bytes)
    }

    /// A tick for each range that fits.
    fn turn(&self, market: &Market) -> u64 {
        let RangeLimits { tier_bytes, ranges, .. } = self.limits;
        (tier_bytes / (market.mean_bytes as u64).max(LEAST_BYTES)).min(ranges).max(64)
    }

    fn policy(&self) -> &Adaptive {
        self.policy.get_or_init(|| {
            let policy = Adaptive::new(Capacity::empty(self.turn(&self.market.lock())));
            policy.limit_history(self.limits.history_bytes);
            policy
        })
    }

    fn access(&self, name: KeyHash) -> Access<'static> {
        Access { key: &[], hash: name, now: self.clock.tick().0, coverage: None }
    }
}

impl RangeValuer<'_> {
    /// A range that has just been read always promises much. It must still be worth its room a turn
    /// later, or it would be written only to be demoted.
    pub(crate) fn admits(&self, cell: Cell, bytes: u64) -> bool {
        let later = Cell { last: cell.last.back(self.turn), ..cell };
        !self.heat.is_full() || self.score(later, bytes) >= self.bar
    }

    /// To compare with a record's heat for each of its bytes.
    pub(crate) fn score(&self, cell: Cell, bytes: u64) -> f32 {
        let heat = self.heat.policy().heat(cell.weight, self.now.since(cell.last));
        let reads = 1.0 + bytes as f32 / self.heat.limits.read_cost as f32;
        heat * self.exchange_rate * reads / bytes.max(LEAST_BYTES) as f32
    }
}
