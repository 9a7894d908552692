//! Keys as the tiers see them: the keyspace's id as a varint, then the user's bytes.
//!
//! No varint is a prefix of another, so each keyspace is one contiguous range.

use std::cmp::Ordering;
use std::ops::Bound;

use smallvec::SmallVec;

use crate::encoding::{Decoder, Put};

const WORD: usize = size_of::<u64>();

/// An owned key, which needs no allocation if it is short.
pub(crate) type Key = SmallVec<[u8; 24]>;

/// A keyspace.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct KeyspaceId(pub(crate) u32);

impl KeyspaceId {
    /// The keyspace that the methods of `Db` address.
    pub(crate) const DEFAULT: Self = Self(0);

    pub(crate) fn key(self, user_key: &[u8]) -> Key {
        let mut key = Key::with_capacity(user_key.len() + 1);
        key.put_varint(self.0);
        key.put_bytes(user_key);
        key
    }

    pub(crate) fn keys(self, user_keys: &[impl AsRef<[u8]>]) -> Vec<Key> {
        user_keys.iter().map(|user_key| self.key(user_key.as_ref())).collect()
    }

    #[inline]
    pub(crate) fn of(key: &[u8]) -> Self {
        Self::split(key).unwrap_or_default().0
    }

    /// The reverse of [`key`](Self::key).
    pub(crate) fn split(key: &[u8]) -> Option<(Self, &[u8])> {
        let mut reader = Decoder(key);
        Some((Self(reader.varint()?), reader.0))
    }

    /// The length of what [`key`](Self::key) puts before the user's bytes.
    pub(crate) fn prefix_len(self) -> usize {
        self.key(&[]).len()
    }

    pub(crate) fn range(self, start: Bound<&[u8]>, end: Bound<&[u8]>) -> KeyRange {
        let whole = self.prefix(&[]);
        KeyRange {
            start: match start {
                Bound::Included(key) => self.key(key),
                Bound::Excluded(key) => successor(&self.key(key)),
                Bound::Unbounded => whole.start,
            },
            end: match end {
                Bound::Included(key) => successor(&self.key(key)),
                Bound::Excluded(key) => self.key(key),
                Bound::Unbounded => whole.end,
            },
        }
    }

    pub(crate) fn prefix(self, user_prefix: &[u8]) -> KeyRange {
        KeyRange::with_prefix(self.key(user_prefix))
    }
}

/// A key's hash. The access filters store it, so it is part of the format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct KeyHash(pub(crate) u64);

impl KeyHash {
    pub(crate) fn of(key: &[u8]) -> Self {
        Self(xxhash_rust::xxh3::xxh3_64(key))
    }
}

/// The order of a scan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Forward,
    Backward,
}

impl Direction {
    /// Orders two keys as a scan in this direction meets them.
    #[inline]
    pub(crate) fn order(self, a: &[u8], b: &[u8]) -> Ordering {
        match self {
            Self::Forward => compare(a, b),
            Self::Backward => compare(b, a),
        }
    }

    pub(crate) fn reversed(self) -> Self {
        match self {
            Self::Forward => Self::Backward,
            Self::Backward => Self::Forward,
        }
    }
}

/// The keys from `start` up to, but without, `end`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct KeyRange {
    pub(crate) start: Key,
    pub(crate) end: Key,
}

impl KeyRange {
    /// Every key of every keyspace: no keyspace's varint starts with five bytes of 0xff.
    pub(crate) fn all() -> Self {
        Self { start: Key::new(), end: Key::from_elem(u8::MAX, 5) }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        compare(&self.start, &self.end).is_ge()
    }

    #[inline]
    pub(crate) fn contains(&self, key: &[u8]) -> bool {
        compare(&self.start, key).is_le() && compare(key, &self.end).is_lt()
    }

    pub(crate) fn with_prefix(start: Key) -> Self {
        // The last byte of a varint is under 0x80, so in a real key some byte can be raised.
        let Some(last) = start.iter().rposition(|&byte| byte < u8::MAX) else {
            return Self { start, ..Self::all() };
        };
        let mut end = Key::from(&start[..=last]);
        end[last] += 1;
        Self { start, end }
    }

    pub(crate) fn only(key: &[u8]) -> Self {
        Self { start: key.into(), end: successor(key) }
    }

    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        (&self.start).max(&other.start) < (&self.end).min(&other.end)
    }

    /// What lies on either side of `middle`, which is inside this range or empty.
    pub(crate) fn without(self, middle: &Self) -> [Self; 2] {
        let (before, after) =
            if middle.is_empty() { (&self.end, &self.end) } else { (&middle.start, &middle.end) };
        [
            Self { start: self.start.clone(), end: before.clone() },
            Self { start: after.clone(), end: self.end.clone() },
        ]
    }

    /// It is empty if the two do not overlap.
    pub(crate) fn intersection(&self, other: &Self) -> Self {
        let (start, end) = ((&self.start).max(&other.start), (&self.end).min(&other.end));
        Self { start: start.clone(), end: end.clone() }
    }

    /// The least range that has both.
    pub(crate) fn hull(&self, other: &Self) -> Self {
        let (start, end) = ((&self.start).min(&other.start), (&self.end).max(&other.end));
        Self { start: start.clone(), end: end.clone() }
    }

    pub(crate) fn covers(&self, other: &Self) -> bool {
        self.start <= other.start && other.end <= self.end
    }

    /// Drops `key`, and all that a scan in `direction` meets before it.
    #[inline]
    pub(crate) fn advance_past(&mut self, key: &[u8], direction: Direction) {
        // In place, because a scan does this for each row, and keys are mostly of one length.
        let (bound, len) = match direction {
            Direction::Forward => (&mut self.start, key.len() + 1),
            Direction::Backward => (&mut self.end, key.len()),
        };
        if bound.len() != len {
            bound.resize(len, 0);
        }
        let (front, back) = bound.split_at_mut(key.len());
        front.copy_from_slice(key);
        back.first_mut().into_iter().for_each(|last| *last = 0);
    }

    /// The same, for all the keys of `passed`.
    pub(crate) fn advance_beyond(&mut self, passed: &Self, direction: Direction) {
        match direction {
            Direction::Forward => self.start.clone_from(&passed.end),
            Direction::Backward => self.end.clone_from(&passed.start),
        }
    }

    /// The end is stored as what it adds to the start.
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        let shared = common_prefix(&self.start, &self.end);
        out.put_string(&self.start);
        out.put_len(shared);
        out.put_string(&self.end[shared..]);
    }

    pub(crate) fn decode(reader: &mut Decoder<'_>) -> Option<Self> {
        let start = reader.string()?;
        let mut end = Key::from(start.get(..reader.varint()?)?);
        end.extend_from_slice(reader.string()?);
        Some(Self { start: start.into(), end })
    }
}

/// The least key that is greater than `key`.
pub(crate) fn successor(key: &[u8]) -> Key {
    let mut next = Key::with_capacity(key.len() + 1);
    next.extend_from_slice(key);
    next.push(0);
    next
}

#[inline]
pub(crate) fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    let mut same = 0;
    for (a, b) in words(a).zip(words(b)) {
        if a != b {
            return same + (a ^ b).leading_zeros() as usize / 8;
        }
        same += WORD;
    }
    same + a[same..].iter().zip(&b[same..]).take_while(|(a, b)| a == b).count()
}

/// The order of `a.cmp(b)`. Most keys differ in their first word, sooner than `memcmp` can be called.
#[inline(always)]
pub(crate) fn compare(a: &[u8], b: &[u8]) -> Ordering {
    match (a.first_chunk(), b.first_chunk()) {
        (Some(a), Some(b)) if a != b => u64::from_be_bytes(*a).cmp(&u64::from_be_bytes(*b)),
        _ => a.cmp(b),
    }
}

/// They are ordered as their bytes are.
#[inline]
fn words(key: &[u8]) -> impl Iterator<Item = u64> {
    key.as_chunks::<WORD>().0.iter().map(|word| u64::from_be_bytes(*word))
}

/// The shortest prefix of `upper` that is greater than `lower`, which must be less than `upper`.
pub(crate) fn separator<'a>(lower: &[u8], upper: &'a [u8]) -> &'a [u8] {
    &upper[..upper.len().min(common_prefix(lower, upper) + 1)]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_of_high_bytes_ends_with_its_keyspace() {
        let range = KeyspaceId(0).prefix(&[0xff, 0xff]);
        assert!(range.contains(&KeyspaceId(0).key(&[0xff; 9])));
        assert!(!range.contains(&KeyspaceId(0).key(&[0xff, 0xfe])));
        assert!(!range.contains(&KeyspaceId(1).key(&[])));
    }

    #[test]
    fn keys_are_compared_by_words_as_they_are_by_bytes() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut key = || Vec::from_iter((0..rng.usize(..48)).map(|_| rng.u8(..40) / 39 * 0xf0));
        for (a, b) in std::iter::repeat_with(|| (key(), key())).take(20_000) {
            assert_eq!(compare(&a, &b), a.cmp(&b), "{a:?} and {b:?}");
            assert_eq!(common_prefix(&a, &b), a.iter().zip(&b).take_while(|(a, b)| a == b).count());
        }
    }

    #[test]
    fn keyspaces_do_not_overlap() {
        let ids = [0, 1, 127, 128, 255, 16_383, 16_384, u32::MAX].map(KeyspaceId);
        for (a, b) in ids.iter().flat_map(|a| ids.iter().map(move |b| (a, b))) {
            for key in [b.key(&[]), b.key(&[0xff; 8])] {
                assert_eq!(a.prefix(&[]).contains(&key), a == b);
                assert!(KeyRange::all().contains(&key));
            }
        }
    }
}
