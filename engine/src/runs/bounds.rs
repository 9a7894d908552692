//! The range of keys that the manifest keeps for an extent.
//!
//! Its bounds are cut short, but only past the prefix that the extent's keys share with their
//! neighbours. So they tell extents apart however long that is, and the manifest stores it once.

use std::collections::BTreeMap;
use std::ops::Bound::{Included, Unbounded};

use crate::encoding::{Decoder, Put};
use crate::keys::{Key, KeyRange, common_prefix, successor};

/// The bytes that a bound keeps beyond the shared prefix. In format 1 that is all that it has.
pub(super) const BOUND_LEN: usize = 128;

/// A range with all keys from `first` to `last`, whose bounds are no longer than `bound_len`.
pub(super) fn cover(first: &[u8], last: &[u8], bound_len: usize) -> KeyRange {
    let end = match last.get(..bound_len) {
        Some(prefix) => KeyRange::with_prefix(prefix.into()).end,
        None => successor(last),
    };
    KeyRange { start: first[..first.len().min(bound_len)].into(), end }
}

/// Gives bounds to the extents of one writer, in order.
pub(super) struct BoundCutter {
    /// The bytes that long prefixes may still add to the manifest. `None` if no bound is cut.
    allowance: Option<usize>,
    last_key: Option<Key>,
    /// The last prefix that has been paid for.
    paid: Key,
}

impl BoundCutter {
    pub(super) fn new(allowance: Option<usize>) -> Self {
        Self { allowance, last_key: None, paid: Key::new() }
    }

    /// For an extent with the keys from `first` to `last`.
    pub(super) fn cut(&mut self, first: &[u8], last: &[u8]) -> KeyRange {
        let Some(allowance) = &mut self.allowance else { return cover(first, last, usize::MAX) };
        let before = self.last_key.replace(last.into());
        let neighbour = before.as_deref().or((first != last).then_some(first)).unwrap_or_default();
        let (mut shared, paid) = (common_prefix(neighbour, last), common_prefix(&self.paid, last));
        match allowance.checked_sub(shared.saturating_sub(paid + BOUND_LEN)) {
            Some(left) if left < *allowance => {
                (*allowance, self.paid) = (left, last[..shared].into())
            }
            Some(_) => {}
            None => shared = paid,
        }
        cover(first, last, shared + BOUND_LEN)
    }
}

/// Stores each of a series of bounds as what it adds to the one before, or to an earlier one that
/// brought a long prefix.
#[derive(Default)]
pub(super) struct BoundCoder {
    previous: Key,
    /// They are numbered from 1.
    bases: Vec<Key>,
    /// For encoding.
    numbers: BTreeMap<Key, usize>,
}

impl BoundCoder {
    pub(super) fn encode(&mut self, keys: &KeyRange, out: &mut Vec<u8>) {
        for bound in [&keys.start, &keys.end] {
            let below = self.numbers.range::<Key, _>((Unbounded, Included(bound))).next_back();
            let above = self.numbers.range::<Key, _>((Included(bound), Unbounded)).next();
            let bases = below.into_iter().chain(above).chain([(&self.previous, &0)]);
            let best = bases.map(|(base, &number)| (common_prefix(base, bound), number));
            let (shared, number) = best.max_by_key(|(shared, _)| *shared).unwrap_or_default();
            out.put_len(number);
            out.put_len(shared);
            out.put_string(&bound[shared..]);
            if self.follow(bound, shared) {
                self.numbers.insert(bound.clone(), self.bases.len());
            }
        }
    }

    pub(super) fn decode(&mut self, reader: &mut Decoder<'_>) -> Option<KeyRange> {
        let mut bound = || {
            let (number, shared): (usize, _) = (reader.varint()?, reader.varint()?);
            let base =
                number.checked_sub(1).map_or(Some(&self.previous), |at| self.bases.get(at))?;
            let bound = Key::from_vec([base.get(..shared)?, reader.string()?].concat());
            self.follow(&bound, shared);
            (bound.len() <= 2 * crate::MAX_KEY_LEN).then(|| Key::from(&bound[..]))
        };
        Some(KeyRange { start: bound()?, end: bound()? })
    }

    /// Returns whether it becomes a base.
    fn follow(&mut self, bound: &Key, shared: usize) -> bool {
        let is_base = bound.len() - shared > 2 * BOUND_LEN;
        self.bases.extend(is_base.then(|| bound.clone()));
        self.previous.clone_from(bound);
        is_base
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(family: u8, number: u8) -> Vec<u8> {
        [vec![family; 3000], vec![number]].concat()
    }

    #[test]
    fn a_long_prefix_is_stored_once_however_often_it_comes_back() {
        let ranges = (0..60).map(|it| cover(&key(it % 3, it), &key(it % 3, it + 1), usize::MAX));
        let (mut stored, mut coder) = (Vec::new(), BoundCoder::default());
        ranges.clone().for_each(|range| coder.encode(&range, &mut stored));
        assert!(stored.len() < 4 * 3000, "{}", stored.len());
        let (mut reader, mut coder) = (Decoder(&stored), BoundCoder::default());
        ranges.for_each(|range| assert_eq!(coder.decode(&mut reader), Some(range)));
    }

    #[test]
    fn prefixes_beyond_the_allowance_are_cut_off() {
        let mut cutter = BoundCutter::new(Some(4000));
        let extents = [(1, 0), (1, 2), (2, 0), (2, 2)];
        let lens = extents
            .map(|(family, it)| cutter.cut(&key(family, it), &key(family, it + 1)).start.len());
        assert_eq!(lens, [3001, 3001, BOUND_LEN, BOUND_LEN]);
    }
}
