//! Ranges in which scans have found only deleted and expired keys, so that later scans can skip them.
//!
//! It does not matter in which layers those keys lie, or whether a snapshot keeps them there.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};

use super::{Direction, Key, KeyRange, ReadPoint, common_prefix};
use crate::ids::Seq;

/// What a range takes in memory, beyond the bytes of its bounds.
const OVERHEAD: u64 = 192;
/// Ranges that adjoin stay apart while some reader could skip one and not the other, up to this many.
const LONGEST_CHAIN: usize = 8;

#[derive(Clone, Debug)]
pub(crate) struct EmptyRange {
    pub(crate) keys: KeyRange,
    /// It is empty for a reader who is no earlier, in commits and in time.
    pub(crate) since: ReadPoint,
    /// About how many keys a scan would otherwise pass over.
    pub(crate) dead_keys: u64,
}

impl EmptyRange {
    /// Takes in `other`, and whatever lies between the two.
    pub(crate) fn absorb(&mut self, other: &Self) {
        self.keys = self.keys.hull(&other.keys);
        self.since = self.since.latest(other.since);
        self.dead_keys += other.dead_keys;
    }

    fn memory(&self) -> u64 {
        OVERHEAD + (2 * self.keys.start.len() + self.keys.end.len()) as u64
    }
}

/// No two overlap. Whoever gives a key a value must [`remove`](Self::remove) it.
#[derive(Default)]
pub(crate) struct EmptyRanges {
    by_start: BTreeMap<Key, EmptyRange>,
    memory: u64,
}

impl EmptyRanges {
    pub(crate) fn memory(&self) -> u64 {
        self.memory
    }

    /// Moves `range` past those at its front. Returns their dead keys, or `None` if there are none
    /// for this `reader`.
    pub(crate) fn skip(
        &self,
        range: &mut KeyRange,
        direction: Direction,
        reader: ReadPoint,
    ) -> Option<u64> {
        let mut skipped = None;
        while !range.is_empty()
            && let Some(empty) = match direction {
                Direction::Forward => self.range_of(&range.start),
                Direction::Backward => self.range_before(&range.end),
            }
            && reader.latest(empty.since) == reader
        {
            range.advance_beyond(&empty.keys, direction);
            *skipped.get_or_insert(0) += empty.dead_keys;
        }
        skipped
    }

    /// `is_read_between` says whether a snapshot sees the first commit and not the second.
    pub(crate) fn add(&mut self, new: EmptyRange, is_read_between: impl Fn(Seq, Seq) -> bool) {
        self.remove(&new.keys);
        let mut chain = vec![new];
        while let Some(before) = self.range_before(&chain[0].keys.start).cloned() {
            chain.splice(..0, self.take(&before.keys.start));
        }
        while let Some(after) = self.take(&chain[chain.len() - 1].keys.end.clone()) {
            chain.push(after);
        }
        while chain.len() > 1 {
            let rank = |at: &usize| {
                let (a, b) = (chain[at - 1].since, chain[*at].since);
                let differs =
                    a.time != b.time || is_read_between(a.seq.min(b.seq), a.seq.max(b.seq));
                (differs, a.latest(b))
            };
            let at = (1..chain.len()).min_by_key(rank);
            let Some(at) = at.filter(|at| !rank(at).0 || chain.len() > LONGEST_CHAIN) else {
                break;
            };
            let second = chain.remove(at);
            chain[at - 1].absorb(&second);
        }
        chain.into_iter().for_each(|range| self.insert(range));
    }

    #[inline]
    pub(crate) fn remove_key(&mut self, key: &[u8]) {
        if self.range_of(key).is_some() {
            self.remove(&KeyRange::only(key));
        }
    }

    pub(crate) fn remove(&mut self, keys: &KeyRange) {
        while let Some(last) =
            self.range_starting_before(&keys.end).filter(|it| it.keys.overlaps(keys))
            && let Some(cut) = self.take(&last.keys.start.clone())
        {
            let sides = cut.keys.clone().without(&cut.keys.intersection(keys));
            let sides: Vec<_> = sides.into_iter().filter(|side| !side.is_empty()).collect();
            let dead_keys = cut.dead_keys / sides.len().max(1) as u64;
            sides.into_iter().for_each(|keys| self.insert(EmptyRange { keys, dead_keys, ..cut }));
        }
    }

    /// Once they take more than `memory`, forgets those that save the least.
    pub(crate) fn fit(&mut self, memory: u64) {
        if self.memory <= memory {
            return;
        }
        let mut ranges: Vec<_> = std::mem::take(self).by_start.into_values().collect();
        // Of the parts of a range that puts have cut to pieces, the widest has most of its keys.
        ranges
            .sort_by_key(|it| (Reverse(it.dead_keys), common_prefix(&it.keys.start, &it.keys.end)));
        for range in ranges {
            if self.memory + range.memory() <= memory / 2 {
                self.insert(range);
            }
        }
    }

    #[inline]
    fn range_of(&self, key: &[u8]) -> Option<&EmptyRange> {
        let (_, last) = self.by_start.range::<[u8], _>((Unbounded, Included(key))).next_back()?;
        Some(last).filter(|last| key < &last.keys.end[..])
    }

    /// The one that has the keys just before `end`.
    fn range_before(&self, end: &[u8]) -> Option<&EmptyRange> {
        self.range_starting_before(end).filter(|last| end <= &last.keys.end[..])
    }

    fn range_starting_before(&self, end: &[u8]) -> Option<&EmptyRange> {
        Some(self.by_start.range::<[u8], _>((Unbounded, Excluded(end))).next_back()?.1)
    }

    fn insert(&mut self, range: EmptyRange) {
        self.memory += range.memory();
        self.by_start.insert(range.keys.start.clone(), range);
    }

    fn take(&mut self, start: &[u8]) -> Option<EmptyRange> {
        self.by_start.remove(start).inspect(|range| self.memory -= range.memory())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ids::Millis;

    fn keys(start: u8, end: u8) -> KeyRange {
        KeyRange { start: [start][..].into(), end: [end][..].into() }
    }

    fn at(seq: u64) -> ReadPoint {
        ReadPoint { seq: Seq(seq), time: Millis(0) }
    }

    fn left_of_all(ranges: &EmptyRanges, direction: Direction, reader: u64) -> KeyRange {
        let mut all = keys(0, 100);
        ranges.skip(&mut all, direction, at(reader));
        all
    }

    #[test]
    fn ranges_that_adjoin_become_one_unless_a_snapshot_lies_between_them() {
        let mut ranges = EmptyRanges::default();
        for start in 0..50 {
            let new =
                EmptyRange { keys: keys(start, start + 1), since: at(start.into()), dead_keys: 1 };
            ranges.add(new, |start, end| (start..end).contains(&Seq(20)));
        }
        assert_eq!(ranges.by_start.len(), 2);
        assert_eq!(left_of_all(&ranges, Direction::Forward, 19), keys(0, 100));
        assert_eq!(left_of_all(&ranges, Direction::Forward, 20), keys(21, 100));
        assert_eq!(left_of_all(&ranges, Direction::Forward, 49), keys(50, 100));
    }

    #[test]
    fn a_put_cuts_its_range_and_the_widest_part_outlasts_the_rest() {
        let mut ranges = EmptyRanges::default();
        ranges.add(EmptyRange { keys: keys(0, 100), since: at(0), dead_keys: 99 }, |_, _| false);
        for last in 0..=u8::MAX {
            ranges.remove_key(&[7, last]);
            ranges.fit(20 * OVERHEAD);
        }
        assert!(ranges.memory() <= 20 * OVERHEAD);
        assert_eq!(left_of_all(&ranges, Direction::Forward, 0).start[..], [7, 0]);
        assert_eq!(left_of_all(&ranges, Direction::Backward, 0).end[..], [7, u8::MAX, 0]);
    }
}
