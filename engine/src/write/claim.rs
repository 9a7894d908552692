//! The keys that a starved transaction has read, which other threads wait to write.
//!
//! A claim only decides who waits. The commit still checks the versions, so a write that does not
//! wait causes a conflict, and never a wrong result.

use std::sync::Weak;
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::keys::{KeyRange, RangeUnion};

/// A place in the order in which claims were made and writers met them. The lower goes first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket(pub(super) u64);

#[derive(Debug)]
pub(crate) struct Claim {
    pub(super) ticket: Ticket,
    /// It runs the transaction's closure, which would wait for itself.
    pub(super) thread: ThreadId,
    /// The closure may be waiting for a writer, so writers wait no longer than this for it.
    allowance: Duration,
    state: Mutex<ClaimState>,
}

#[derive(Debug)]
struct ClaimState {
    keys: RangeUnion,
    /// The latest scan, and the part of it that its iterator has not reached.
    scan: Option<(KeyRange, Weak<Mutex<KeyRange>>)>,
    breaches: u64,
    is_outranked: bool,
    /// The closure's time in this attempt, up to `resumed`.
    spent: Duration,
    resumed: Instant,
    pauses: u32,
}

/// The closure's time stands still while one of these lives.
pub(crate) struct ClaimPause<'a>(&'a Claim);

impl Claim {
    pub(super) fn new(ticket: Ticket, allowance: Duration) -> Self {
        let state = ClaimState {
            keys: RangeUnion::default(),
            scan: None,
            breaches: 0,
            is_outranked: false,
            spent: Duration::ZERO,
            resumed: Instant::now(),
            pauses: 0,
        };
        Self { ticket, thread: thread::current().id(), allowance, state: state.into() }
    }

    /// Keeps the keys, and so its place before younger claims of them. Returns the [breaches](Self::breaches).
    pub(crate) fn begin_attempt(&self) -> u64 {
        let mut state = self.state.lock();
        (state.spent, state.resumed, state.is_outranked) = (Duration::ZERO, Instant::now(), false);
        state.breaches
    }

    /// While this stays the same, no key has been written since it was claimed.
    pub(crate) fn breaches(&self) -> u64 {
        self.state.lock().breaches
    }

    /// Whether a writer with an earlier ticket has written a claimed key in this attempt.
    pub(crate) fn is_outranked(&self) -> bool {
        self.state.lock().is_outranked
    }

    /// How much longer than its allowance this attempt's closure has run.
    pub(crate) fn overrun(&self) -> Duration {
        self.state.lock().spent().saturating_sub(self.allowance)
    }

    /// For a wait inside the engine, which ends whatever the waiting writers do.
    pub(crate) fn pause(&self) -> ClaimPause<'_> {
        let mut state = self.state.lock();
        state.spent = state.spent();
        state.pauses += 1;
        ClaimPause(self)
    }

    /// The caller holds the gate.
    pub(crate) fn add_key(&self, key: &[u8]) {
        self.state.lock().keys.insert(KeyRange::only(key));
    }

    /// The caller holds the gate. `unreached` is shared by the transaction and the iterator alone.
    /// It is given up if the iterator is dropped before the next scan begins.
    pub(crate) fn add_scan(&self, range: KeyRange, unreached: Weak<Mutex<KeyRange>>) {
        let mut state = self.state.lock();
        state.scanned().into_iter().flatten().for_each(|part| state.keys.insert(part));
        state.scan = Some((range, unreached));
    }

    /// How long a writer of `written` should wait before it asks again, if at all.
    pub(super) fn delays(&self, written: &[KeyRange]) -> Option<Duration> {
        let state = self.state.lock();
        self.allowance.checked_sub(state.spent()).filter(|_| state.overlaps(written))
    }

    /// Call before the write is visible.
    pub(super) fn notice_write(&self, writer: Ticket, written: &[KeyRange]) {
        let mut state = self.state.lock();
        if state.overlaps(written) {
            state.breaches += 1;
            state.is_outranked |= writer < self.ticket;
        }
    }

    /// No write is noticed from here on, so any may have happened.
    pub(super) fn end(&self) {
        self.state.lock().breaches += 1;
    }
}

impl ClaimState {
    fn spent(&self) -> Duration {
        self.spent + if self.pauses == 0 { self.resumed.elapsed() } else { Duration::ZERO }
    }

    /// What the latest scan has read, or still may.
    fn scanned(&self) -> Option<[KeyRange; 2]> {
        let (range, unreached) = self.scan.as_ref()?;
        let is_dropped = unreached.strong_count() == 1;
        let given_up = match unreached.upgrade().filter(|_| is_dropped) {
            Some(unreached) => unreached.lock().clone(),
            None => KeyRange { start: range.end.clone(), end: range.end.clone() },
        };
        Some(range.clone().without(&given_up))
    }

    fn overlaps(&self, written: &[KeyRange]) -> bool {
        let scanned = self.scanned();
        written.iter().any(|range| {
            self.keys.overlaps(range) || scanned.iter().flatten().any(|part| part.overlaps(range))
        })
    }
}

impl Drop for ClaimPause<'_> {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        state.pauses -= 1;
        state.resumed = Instant::now();
    }
}
