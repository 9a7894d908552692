//! What each thread writes. It follows from a seed, so the verifier need only be told how far each
//! thread got.

use fastrand::Rng;

pub(super) const THREADS: u8 = 4;
/// Their values add up to about twice the default fast tier.
pub(super) const KEYS: u32 = 8000;
/// Several segments of a small tier, and within the limit of the smallest.
const LARGE_VALUE: usize = 70_000;
/// Values that are shorter than this are spilled into fast runs.
const SMALL_VALUE: usize = 40;
/// All but a few values are shorter than this.
pub(super) const USUAL_VALUE: usize = 1600;

pub(super) fn key(number: u32) -> String {
    format!("key{number:05}")
}

/// Names one write, and gives all of its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct WriteId(u64);

impl WriteId {
    fn is_large(self) -> bool {
        self.0.is_multiple_of(500)
    }

    fn is_small(self) -> bool {
        self.0 % 8 == 7
    }

    /// The id, then noise that in half of all values ends in zeros, so that they compress.
    pub(super) fn value(self) -> Vec<u8> {
        let mut rng = Rng::with_seed(self.0);
        let usual = if self.is_small() { SMALL_VALUE } else { USUAL_VALUE };
        let len = rng.usize(..if self.is_large() { LARGE_VALUE } else { usual });
        let (mut rest, noisy) = (vec![0; len], len >> rng.u8(..2));
        rng.fill(&mut rest[..noisy]);
        [&self.0.to_le_bytes()[..], &rest].concat()
    }

    /// `None` if no write has this value.
    pub(super) fn of(value: &[u8]) -> Option<Self> {
        Some(Self(u64::from_le_bytes(*value.first_chunk()?)))
            .filter(|write_id| write_id.value() == value)
    }
}

/// The keys of one commit, each with its new value or `None` for a delete.
pub(super) type WriteSet = Vec<(u32, Option<WriteId>)>;

/// One thread's commits, without end. No other thread writes its keys.
pub(super) struct Script {
    rng: Rng,
    thread: u32,
    /// One writer in four writes nothing else, and more at a time. That empties the fast tier, so
    /// that its runs pile up and are merged before a demotion rewrites them.
    has_only_small_values: bool,
}

impl Script {
    pub(super) fn new(seed: u64, thread: u8) -> Self {
        let rng = Rng::with_seed(Rng::with_seed(seed ^ u64::from(thread)).u64(..));
        Self { rng, thread: thread.into(), has_only_small_values: seed % 4 == 1 }
    }

    pub(super) fn next_commit(&mut self) -> WriteSet {
        let writes = match self.has_only_small_values {
            true => self.rng.u8(1..=40),
            false if self.rng.u8(..8) == 0 => self.rng.u8(2..=6),
            false => 1,
        };
        let mut commit: WriteSet = (0..writes).map(|_| self.next_write()).collect();
        // Several large values together could be over the limit of a batch.
        if writes > 1 {
            commit.retain(|(_, write_id)| write_id.is_none_or(|write_id| !write_id.is_large()));
        }
        commit
    }

    /// Half of the writes go to a few keys, whose dead versions give cleaning its work.
    fn next_write(&mut self) -> (u32, Option<WriteId>) {
        let own_keys = KEYS / u32::from(THREADS);
        let among = if self.rng.bool() { own_keys / 20 } else { own_keys };
        let number = self.rng.u32(..among) * u32::from(THREADS) + self.thread;
        let write_id = WriteId(self.rng.u64(..) | if self.has_only_small_values { 7 } else { 0 });
        (number, (self.rng.u8(..8) > 0).then_some(write_id))
    }
}
