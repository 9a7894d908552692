//! For each key, a commit that is no earlier than the last one of it that has left the index.

use crate::ids::Seq;
use crate::keys::KeyHash;

const BUCKETS: usize = 512;

pub(super) struct Departures {
    /// Keys that share a bucket share the later commit.
    by_hash: Box<[Seq; BUCKETS]>,
    /// The last that concerned whole ranges of keys.
    of_ranges: Seq,
}

impl Departures {
    pub(super) fn up_to(seq: Seq) -> Self {
        Self { by_hash: Box::new([Seq(0); BUCKETS]), of_ranges: seq }
    }

    pub(super) fn of(&self, hash: KeyHash) -> Seq {
        self.by_hash[hash.0 as usize % BUCKETS].max(self.of_ranges)
    }

    pub(super) fn add(&mut self, hash: KeyHash, seq: Seq) {
        let bucket = &mut self.by_hash[hash.0 as usize % BUCKETS];
        *bucket = seq.max(*bucket);
    }

    pub(super) fn add_range(&mut self, seq: Seq) {
        self.of_ranges = self.of_ranges.max(seq);
    }
}
