//! Shares a disk's one arm between readers and background work.
//!
//! A request that has been sent cannot be overtaken. So while anybody reads, background work goes
//! in small pieces, one at a time. Before each it lets the readers go first, though only so many.

use std::ops::Range;
use std::time::Duration;

use parking_lot::{Condvar, FairMutex, Mutex};

use crate::Result;

/// Takes an HDD less time than a seek. A smaller one would cost bandwidth, and spare a reader little.
const SHARED_PIECE: usize = 1 << 20;
/// While nobody reads. An HDD may lose a rotation between two pieces.
const LONE_PIECE: usize = 4 << 20;
/// The background bytes after the last read for which more readers are expected.
const READERS_EXPECTED_FOR: usize = 64 << 20;
/// The reads that may go before one piece.
const READS_A_TURN: u64 = 4;

/// How long background work waits for a change among the readers.
#[derive(Clone, Copy)]
struct Patience {
    /// For a read to end. Only a deep queue or a stuck reader takes longer.
    for_read: Duration,
    /// For a reader's next request, since a scan or a get may need several in a row.
    for_next_read: Duration,
}

const PATIENCE: Patience =
    Patience { for_read: Duration::from_millis(50), for_next_read: Duration::from_millis(1) };

pub(super) struct Arbiter {
    readers: Mutex<Readers>,
    changed: Condvar,
    /// Held for one piece, so that a reader does not queue behind two. With no readers about it is
    /// not taken, since the disk would idle at each handover.
    turn: FairMutex<()>,
    /// `None` in a store without threads, where background work would wait for its own caller.
    patience: Option<Patience>,
}

#[derive(Default)]
struct Readers {
    in_flight: usize,
    /// The reads that have ended since the last piece did.
    served: u64,
    /// In background bytes.
    expected_for: usize,
}

/// A reader's request, which is in flight until this is dropped.
pub(super) struct Reading<'a> {
    arbiter: &'a Arbiter,
    reads: u64,
}

impl Arbiter {
    pub(super) fn new(has_threads: bool) -> Self {
        Self {
            readers: Mutex::default(),
            changed: Condvar::new(),
            turn: FairMutex::new(()),
            patience: has_threads.then_some(PATIENCE),
        }
    }

    /// Announces reads of these lengths, which somebody is waiting for. It never waits. A long read
    /// counts as several, so that a full scan does not starve the background.
    pub(super) fn reading(&self, lens: impl IntoIterator<Item = u64>) -> Reading<'_> {
        let reads = lens.into_iter().map(|len| len.div_ceil(SHARED_PIECE as u64)).sum();
        let mut readers = self.readers.lock();
        readers.in_flight += 1;
        readers.expected_for = READERS_EXPECTED_FOR;
        self.changed.notify_one();
        Reading { arbiter: self, reads }
    }

    /// Has `transfer` move `len` bytes, piece by piece and in order. Every piece starts at a
    /// multiple of a mebibyte.
    pub(super) fn in_pieces(
        &self,
        len: usize,
        mut transfer: impl FnMut(Range<usize>) -> Result<()>,
    ) -> Result<()> {
        let mut done = 0;
        while done < len {
            let is_shared = self.readers.lock().are_about();
            let _turn = self.patience.filter(|_| is_shared).map(|patience| {
                let turn = self.turn.lock();
                self.let_readers_go(patience);
                turn
            });
            let piece = self.readers.lock().take_piece(len - done);
            transfer(done..done + piece)?;
            self.readers.lock().served = 0;
            done += piece;
        }
        Ok(())
    }

    fn let_readers_go(&self, patience: Patience) {
        let mut readers = self.readers.lock();
        while readers.served < READS_A_TURN {
            let limit = match *readers {
                Readers { in_flight: 0, served: 0, .. } => return,
                Readers { in_flight: 0, .. } => patience.for_next_read,
                _ => patience.for_read,
            };
            if self.changed.wait_for(&mut readers, limit).timed_out() {
                return;
            }
        }
    }
}

impl Readers {
    fn are_about(&self) -> bool {
        self.in_flight > 0 || self.expected_for > 0
    }

    fn take_piece(&mut self, left: usize) -> usize {
        let piece = left.min(if self.are_about() { SHARED_PIECE } else { LONE_PIECE });
        self.expected_for = self.expected_for.saturating_sub(piece);
        piece
    }
}

impl Drop for Reading<'_> {
    fn drop(&mut self) {
        let mut readers = self.arbiter.readers.lock();
        readers.in_flight -= 1;
        readers.served += self.reads;
        self.arbiter.changed.notify_one();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
    use std::thread;

    use super::*;

    const MIB: usize = 1 << 20;
    const BLOCK: u64 = 32 << 10;
    const FOR_EVER: Duration = Duration::from_secs(20);

    fn pieces(arbiter: &Arbiter, len: usize) -> Vec<Range<usize>> {
        let mut pieces = Vec::new();
        let note = |piece| {
            pieces.push(piece);
            Ok(())
        };
        arbiter.in_pieces(len, note).unwrap();
        pieces
    }

    /// For each of three pieces, how many reads of `len` bytes had ended before it.
    fn reads_before_each_piece(len: u64) -> Vec<usize> {
        let patience = Some(Patience { for_read: FOR_EVER, for_next_read: FOR_EVER });
        let (arbiter, ended) = (Arbiter { patience, ..Arbiter::new(true) }, AtomicUsize::new(0));
        let (mut seen, mut reading) = (Vec::new(), arbiter.reading([len]));
        thread::scope(|scope| {
            let background = scope.spawn(|| {
                arbiter.in_pieces(3 * MIB, |_| {
                    seen.push(ended.load(SeqCst));
                    Ok(())
                })
            });
            // Each read overlaps the next, and ends only when the background is waiting for it.
            while !background.is_finished() {
                if arbiter.changed.notify_one() {
                    ended.fetch_add(1, SeqCst);
                    drop(std::mem::replace(&mut reading, arbiter.reading([len])));
                }
                thread::yield_now();
            }
        });
        seen
    }

    #[test]
    fn pieces_are_small_only_while_readers_are_about() {
        let arbiter = Arbiter::new(false);
        assert_eq!(pieces(&arbiter, 5 * MIB), [0..4 * MIB, 4 * MIB..5 * MIB]);
        drop(arbiter.reading([BLOCK]));
        assert_eq!(pieces(&arbiter, MIB + 512), [0..MIB, MIB..MIB + 512]);
        assert_eq!(pieces(&arbiter, 63 * MIB).len(), 63);
        assert_eq!(pieces(&arbiter, 8 * MIB).len(), 2);
    }

    #[test]
    fn under_constant_reads_a_piece_goes_after_every_fourth() {
        assert_eq!(reads_before_each_piece(BLOCK), [4, 8, 12]);
    }

    #[test]
    fn a_long_read_counts_as_several() {
        assert_eq!(reads_before_each_piece(2 * MIB as u64), [2, 4, 6]);
    }

    #[test]
    fn a_read_that_never_ends_does_not_stop_the_background() {
        let arbiter = Arbiter::new(true);
        let _stuck = arbiter.reading([BLOCK]);
        assert_eq!(pieces(&arbiter, 2 * MIB).len(), 2);
    }
}
