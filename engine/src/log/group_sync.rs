//! Making the log durable, with one flush for all who are waiting.

use std::sync::atomic::Ordering;
use std::sync::{LockResult, PoisonError};
use std::time::Duration;

use super::primitives::{AtomicU64, Condvar, Mutex, MutexGuard};
use crate::Result;
use crate::ids::LogPosition;

/// A target that only a flush which begins later can meet.
pub(super) const EVERYTHING: LogPosition = LogPosition(u64::MAX);
/// The longest that a flush waits for threads that are expected to share it.
const GATHERING: Duration = Duration::from_micros(200);

#[derive(Default)]
pub(super) struct GroupSync {
    durable: AtomicU64,
    /// What the latest flush makes durable, once it knows.
    flushing: AtomicU64,
    turn: Mutex<Turn>,
    /// For those whom the flushes of even number serve, and the odd. With one queue, the next
    /// leader would have to wait while all who are finished are woken.
    queues: [Condvar; 2],
}

#[derive(Default)]
struct Turn {
    /// Of the flush under way, or else of the next.
    number: usize,
    has_leader: bool,
    /// Of the latest flush that succeeded.
    succeeded: Option<usize>,
    /// The threads that have come since the last flush began.
    arrived: usize,
    /// Those that the last flush served or kept waiting. They tend to come again together.
    expected: usize,
    /// Whether one of those waiting will stop expecting the rest, after a while.
    has_timekeeper: bool,
}

impl GroupSync {
    pub(super) fn durable(&self) -> LogPosition {
        LogPosition(self.durable.load(Ordering::Acquire))
    }

    /// For a flush, once it knows how far it reaches.
    pub(super) fn begin_flush(&self, end: LogPosition) {
        self.flushing.store(end.0, Ordering::Relaxed);
    }

    /// For a flush that has succeeded. Returns whether it made any more of the log durable.
    pub(super) fn end_flush(&self, end: LogPosition) -> bool {
        self.durable.swap(end.0, Ordering::Release) < end.0
    }

    /// Runs `flush`, unless somebody else's reaches `target`, or begins later and succeeds.
    pub(super) fn lead_or_follow(
        &self,
        target: LogPosition,
        flush: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        if self.durable() >= target {
            return Ok(());
        }
        let Some(mut turn) = self.wait_to_lead(target) else { return Ok(()) };
        let (number, served) = (turn.number, turn.arrived);
        *turn = Turn { number, has_leader: true, succeeded: turn.succeeded, ..Turn::default() };
        drop(turn);
        let flushed = flush();
        let mut turn = unpoisoned(self.turn.lock());
        (turn.number, turn.has_leader, turn.expected) = (number + 1, false, served + turn.arrived);
        if flushed.is_ok() {
            turn.succeeded = Some(number);
        }
        drop(turn);
        self.queue(number + 1).notify_one();
        self.queue(number).notify_all();
        flushed
    }

    /// `None` if there is no more need.
    fn wait_to_lead(&self, target: LogPosition) -> Option<MutexGuard<'_, Turn>> {
        let mut turn = unpoisoned(self.turn.lock());
        turn.arrived += 1;
        let first_to_begin = turn.number + usize::from(turn.has_leader);
        while self.durable() < target && turn.succeeded < Some(first_to_begin) {
            let number = turn.number;
            if turn.has_leader {
                let is_too_late =
                    number < first_to_begin && self.flushing.load(Ordering::Relaxed) < target.0;
                turn = unpoisoned(self.queue(number + usize::from(is_too_late)).wait(turn));
            } else if turn.arrived >= turn.expected {
                return Some(turn);
            } else if std::mem::replace(&mut turn.has_timekeeper, true) {
                turn = unpoisoned(self.queue(number).wait(turn));
            } else {
                turn = unpoisoned(self.queue(number).wait_timeout(turn, GATHERING)).0;
                if turn.number == number {
                    turn.expected = 0;
                }
            }
        }
        // This thread may have been woken to lead the others.
        if !turn.has_leader && !turn.has_timekeeper {
            self.queue(turn.number).notify_one();
        }
        None
    }

    fn queue(&self, number: usize) -> &Condvar {
        &self.queues[number % 2]
    }
}

fn unpoisoned<T>(result: LockResult<T>) -> T {
    result.unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sync_of_everything_is_served_by_the_next_flush_whoever_leads_it() {
        let (group, flushes) = (GroupSync::default(), AtomicU64::new(0));
        let count = || Ok(_ = flushes.fetch_add(1, Ordering::SeqCst));
        std::thread::scope(|scope| {
            let both_are_waiting = || {
                (0..2).for_each(|_| drop(scope.spawn(|| group.lead_or_follow(EVERYTHING, count))));
                while group.turn.lock().unwrap().arrived < 2 {
                    std::thread::yield_now();
                }
                Ok(())
            };
            group.lead_or_follow(EVERYTHING, both_are_waiting).unwrap();
        });
        assert_eq!(flushes.into_inner(), 1);
    }

    #[test]
    fn every_thread_is_served_by_a_flush_that_began_after_it_came_or_hears_of_a_failure() {
        const CALLS: u64 = 300;
        let (group, head, flushes) = (GroupSync::default(), AtomicU64::new(0), AtomicU64::new(0));
        let flush = || {
            let end = head.load(Ordering::SeqCst);
            group.flushing.store(end, Ordering::Relaxed);
            std::thread::sleep(Duration::from_micros(50));
            if flushes.fetch_add(1, Ordering::SeqCst) % 7 == 6 {
                return Err(crate::Error::Conflict);
            }
            assert!(group.durable.swap(end, Ordering::Release) <= end, "two flushes at once");
            Ok(())
        };
        // They stop at different times, so some flushes wait for threads that never come.
        let write = |calls| {
            for _ in 0..calls {
                let target = LogPosition(head.fetch_add(1, Ordering::SeqCst) + 1);
                assert!(group.lead_or_follow(target, flush).is_err() || group.durable() >= target);
            }
        };
        std::thread::scope(|scope| {
            (0..8).for_each(|thread| drop(scope.spawn(move || write(CALLS + 9 * thread))))
        });
        assert!(flushes.into_inner() < head.into_inner() / 2, "few flushes were shared");
    }
}
