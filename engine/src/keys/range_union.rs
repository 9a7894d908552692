//! A set of keys that is built from ranges.

use std::ops::Bound::{Excluded, Unbounded};

use rpds::RedBlackTreeMapSync;

use super::{Key, KeyRange};

/// Each call takes logarithmic time, and a clone copies nothing.
#[derive(Clone, Debug, Default)]
pub(crate) struct RangeUnion {
    /// The end of each range, by its start. None is empty, and no two overlap or adjoin.
    ends: RedBlackTreeMapSync<Key, Key>,
}

impl RangeUnion {
    pub(crate) fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = KeyRange> {
        self.ends.iter().map(range_from)
    }

    pub(crate) fn insert(&mut self, mut range: KeyRange) {
        if range.is_empty() {
            return;
        }
        while let Some(met) = self.last_from(&range.end).filter(|(_, end)| **end >= range.start) {
            let met = range_from(met);
            if met.covers(&range) {
                return;
            }
            self.ends.remove_mut(&met.start);
            range = range.hull(&met);
        }
        self.ends.insert_mut(range.start, range.end);
    }

    /// The longest range of the set that has `key`.
    pub(crate) fn range_of(&self, key: &[u8]) -> Option<KeyRange> {
        self.last_from(key).filter(|(_, end)| key < &end[..]).map(range_from)
    }

    pub(crate) fn contains(&self, key: &[u8]) -> bool {
        !self.is_empty() && self.range_of(key).is_some()
    }

    pub(crate) fn overlaps(&self, range: &KeyRange) -> bool {
        let mut before_end = self.ends.range::<Key, _>((Unbounded, Excluded(&range.end)));
        !range.is_empty() && before_end.next_back().is_some_and(|(_, end)| *end > range.start)
    }

    /// The last range that starts at `key` or before it.
    fn last_from(&self, key: &[u8]) -> Option<(&Key, &Key)> {
        self.ends.range::<Key, _>(..=Key::from(key)).next_back()
    }
}

impl FromIterator<KeyRange> for RangeUnion {
    fn from_iter<I: IntoIterator<Item = KeyRange>>(ranges: I) -> Self {
        let mut union = Self::default();
        ranges.into_iter().for_each(|range| union.insert(range));
        union
    }
}

fn range_from((start, end): (&Key, &Key)) -> KeyRange {
    KeyRange { start: start.clone(), end: end.clone() }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn keys(start: u8, end: u8) -> KeyRange {
        KeyRange { start: [start][..].into(), end: [end][..].into() }
    }

    #[test]
    fn it_agrees_with_a_flag_for_each_key() {
        let mut rng = fastrand::Rng::with_seed(5);
        for _ in 0..50 {
            let (mut union, mut flags) = (RangeUnion::default(), [false; 80]);
            for _ in 0..20 {
                let [added, asked] = [(); 2].map(|()| (rng.u8(..70), rng.u8(..9)));
                let flags_of = |(start, len): (u8, u8)| usize::from(start)..(start + len).into();
                union.insert(keys(added.0, added.0 + added.1));
                flags[flags_of(added)].fill(true);
                assert!((0..80).all(|key| union.contains(&[key]) == flags[usize::from(key)]));
                let overlaps = union.overlaps(&keys(asked.0, asked.0 + asked.1));
                assert_eq!(overlaps, flags[flags_of(asked)].contains(&true));
                let stretches = flags.chunk_by(|a, b| a == b).filter(|stretch| stretch[0]);
                assert_eq!(union.iter().count(), stretches.count());
            }
        }
    }
}
