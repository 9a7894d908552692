//! The time by which records expire, taken from a wall clock that may be wrong.
//!
//! Hiding an expired record can be undone, and dropping it cannot. So reads follow the clock at
//! once, and a record is dropped only on a time that later readings have confirmed.

use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use crate::config::WallClock;
use crate::ids::Millis;

/// A step of up to five minutes is drift, and a longer one is a jump.
const DRIFT: u64 = 5 * 60 * 1000;

pub(crate) struct ExpiryClock {
    pub(crate) source: WallClock,
    /// It changes only under the lock of `jump`.
    now: AtomicU64,
    jump: Mutex<Option<Jump>>,
}

/// A jump forward that has yet to be confirmed.
#[derive(Clone, Copy)]
struct Jump {
    from: Millis,
    to: Millis,
}

impl Jump {
    fn between(from: Millis, to: Millis) -> Option<Self> {
        (to.0.saturating_sub(from.0) > DRIFT).then_some(Self { from, to })
    }
}

impl ExpiryClock {
    pub(crate) fn new(source: WallClock) -> Self {
        Self { now: vote(&source, source.read()).0.into(), source, jump: Mutex::default() }
    }

    /// The time for reads. It stands still while the clock makes up for drifting back, so that
    /// what has expired stays so. A jump back is a correction, and is followed.
    pub(crate) fn now(&self) -> Millis {
        let is_held = |now: Millis, reading: Millis| reading <= now && now.0 - reading.0 <= DRIFT;
        let (reading, now) = (self.source.read(), self.latest());
        if is_held(now, reading) {
            return now;
        }
        let mut jump = self.jump.lock();
        let (reading, now) = (vote(&self.source, reading), self.latest());
        if is_held(now, reading) {
            return now;
        }
        *jump = match *jump {
            Some(Jump { from, .. }) if reading < now => Jump::between(from, reading),
            Some(jump) if reading.0 - jump.to.0 <= DRIFT => Some(jump),
            _ => Jump::between(now, reading),
        };
        self.now.store(reading.0, Ordering::Relaxed);
        reading
    }

    /// The time for dropping records. After a jump forward it stays behind, until the clock has
    /// run on from there for as long as it may drift.
    pub(crate) fn confirmed(&self) -> Millis {
        self.now();
        let jump = self.jump.lock();
        jump.map_or_else(|| self.latest(), |jump| jump.from)
    }

    /// Confirms a jump that an earlier call saw, if the clock still agrees.
    pub(crate) fn confirm_earlier_jump(&self) {
        let seen = self.latest();
        self.now();
        self.jump.lock().take_if(|jump| jump.to <= seen);
    }

    /// Takes the clock at its word, for a caller who needs the space now.
    pub(crate) fn confirm(&self) {
        self.now();
        *self.jump.lock() = None;
    }

    fn latest(&self) -> Millis {
        Millis(self.now.load(Ordering::Relaxed))
    }
}

/// The middle one of three readings, so that one wrong reading changes nothing.
fn vote(clock: &WallClock, first: Millis) -> Millis {
    let mut readings = [first, clock.read(), clock.read()];
    readings.sort_unstable();
    readings[1]
}
