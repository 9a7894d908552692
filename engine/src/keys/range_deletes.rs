//! The range deletes that may still hide something.

use super::KeyRange;
use crate::ids::Seq;

/// Deletes the versions in `range` that are older than `seq`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct RangeDelete {
    pub(crate) range: KeyRange,
    pub(crate) seq: Seq,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct RangeDeletes {
    /// By the start of the range.
    sorted: Vec<RangeDelete>,
    /// For each, which of those up to it reaches furthest. A search can stop where that one falls short.
    furthest: Vec<usize>,
}

impl RangeDeletes {
    pub(crate) fn len(&self) -> usize {
        self.sorted.len()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &RangeDelete> {
        self.sorted.iter()
    }

    pub(crate) fn insert(&mut self, delete: RangeDelete) {
        let at = self.sorted.partition_point(|other| other.range.start <= delete.range.start);
        self.sorted.insert(at, delete);
        self.reindex_from(at);
    }

    pub(crate) fn remove(&mut self, delete: &RangeDelete) {
        if let Some(at) = self.sorted.iter().position(|other| other == delete) {
            self.sorted.remove(at);
            self.reindex_from(at);
        }
    }

    /// The first commit that deleted this version of `key` as part of a range.
    #[inline]
    pub(crate) fn deleted_at(&self, key: &[u8], version: Seq) -> Option<Seq> {
        let starting_by = self.sorted.partition_point(|delete| &delete.range.start[..] <= key);
        self.ending_after(key, starting_by)
            .map(|delete| delete.seq)
            .filter(|&seq| seq > version)
            .min()
    }

    pub(crate) fn overlapping<'a>(
        &'a self,
        range: &'a KeyRange,
    ) -> impl Iterator<Item = &'a RangeDelete> {
        let starting_before = self.sorted.partition_point(|delete| delete.range.start < range.end);
        self.ending_after(&range.start, if range.is_empty() { 0 } else { starting_before })
    }

    /// Those of the first `count` that end after `key`.
    #[inline]
    fn ending_after<'a>(
        &'a self,
        key: &'a [u8],
        count: usize,
    ) -> impl Iterator<Item = &'a RangeDelete> {
        let reaches = move |at: usize| key < &self.sorted[at].range.end[..];
        let candidates = (0..count).rev().take_while(move |&at| reaches(self.furthest[at]));
        candidates.filter(move |&at| reaches(at)).map(|at| &self.sorted[at])
    }

    fn reindex_from(&mut self, start: usize) {
        self.furthest.truncate(start);
        for at in start..self.sorted.len() {
            let end = |at: usize| &self.sorted[at].range.end;
            self.furthest.push(
                self.furthest.last().copied().filter(|&best| end(best) > end(at)).unwrap_or(at),
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_what_a_search_of_every_range_finds() {
        let (mut deletes, mut rng) = (RangeDeletes::default(), fastrand::Rng::with_seed(3));
        for seq in 1..400 {
            let start = rng.u8(..200);
            let range =
                KeyRange { start: [start][..].into(), end: [start + rng.u8(1..30)][..].into() };
            deletes.insert(RangeDelete { range, seq: Seq(seq) });
            if deletes.len() > 12 {
                deletes.remove(&deletes.sorted[rng.usize(..12)].clone());
            }
            let (key, version) = ([rng.u8(..)], Seq(rng.u64(..seq)));
            let covering =
                deletes.iter().filter(|delete| delete.range.contains(&key) && delete.seq > version);
            assert_eq!(deletes.deleted_at(&key, version), covering.map(|delete| delete.seq).min());
        }
    }
}
