//! The ranges in which the fast tier alone gives every reader the answer that all three layers would.
//!
//! Writes land above a covered range and leave it covered. Whatever takes from the fast tier a
//! version that somebody may read, or adds one to the slow tier alone, must uncover its key first.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::encoding::{Decoder, Put};
use crate::heat::{Cell, SharedCell};
use crate::keys::{Direction, Key, KeyHash, KeyRange};

/// The most ranges that one call of [`Coverage::leading`] walks through.
const LONGEST_WALK: usize = 256;

/// Keys that are heated, kept and demoted together.
#[derive(Debug)]
pub(crate) struct CoveredRange {
    pub(crate) keys: KeyRange,
    /// What the policy knows it by. It stays the same when the range is trimmed or extended.
    pub(crate) name: KeyHash,
    pub(crate) cell: SharedCell,
    bytes: AtomicU64,
}

impl CoveredRange {
    pub(crate) fn new(keys: KeyRange, name: KeyHash, cell: Cell, bytes: u64) -> Self {
        Self { keys, name, cell: SharedCell::new(cell), bytes: bytes.into() }
    }

    /// Of its keys and values before compression: an estimate, since writes do not report to it.
    pub(crate) fn bytes(&self) -> u64 {
        self.bytes.load(Ordering::Relaxed)
    }

    /// Returns what it was thought to have.
    pub(crate) fn has_at_least(&self, bytes: u64) -> u64 {
        self.bytes.fetch_max(bytes, Ordering::Relaxed)
    }

    /// With its share of a table and of the copy that the manifest keeps.
    pub(crate) fn memory_for(keys: &KeyRange) -> u64 {
        let on_heap = |key: &Key| if key.spilled() { key.len() } else { 0 };
        (size_of::<Self>() + 4 * size_of::<usize>() + on_heap(&keys.start) + on_heap(&keys.end))
            as u64
    }

    /// What is left on either side of `cut`. If both are, each is taken to have half.
    fn without(&self, cut: &KeyRange) -> [Option<Arc<Self>>; 2] {
        let parts = self.keys.clone().without(&self.keys.intersection(cut));
        let count = parts.iter().filter(|keys| !keys.is_empty()).count() as u64;
        parts.map(|keys| {
            let part = |keys| Self::new(keys, self.name, self.cell.get(), self.bytes() / count);
            Some(keys).filter(|keys| !keys.is_empty()).map(part).map(Arc::new)
        })
    }
}

impl PartialEq for CoveredRange {
    fn eq(&self, other: &Self) -> bool {
        self.keys == other.keys
    }
}

impl Eq for CoveredRange {}

/// A change to the keys of one range.
pub(crate) enum CoverageChange {
    /// It replaces whatever covered its keys.
    Cover(CoveredRange),
    Uncover(KeyRange),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Coverage {
    /// In order. None is empty, and no two overlap.
    ranges: Vec<Arc<CoveredRange>>,
    memory: u64,
}

impl Coverage {
    fn new(ranges: Vec<Arc<CoveredRange>>) -> Self {
        Self { memory: ranges.iter().map(|it| CoveredRange::memory_for(&it.keys)).sum(), ranges }
    }

    pub(crate) fn ranges(&self) -> &[Arc<CoveredRange>] {
        &self.ranges
    }

    pub(crate) fn memory(&self) -> u64 {
        self.memory
    }

    #[inline]
    pub(crate) fn range_of(&self, key: &[u8]) -> Option<&Arc<CoveredRange>> {
        let at = self.ranges.partition_point(|range| &range.keys.end[..] <= key);
        self.ranges.get(at).filter(|range| &range.keys.start[..] <= key)
    }

    pub(crate) fn overlapping(&self, keys: &KeyRange) -> &[Arc<CoveredRange>] {
        let rest = &self.ranges[self.ranges.partition_point(|it| it.keys.end <= keys.start)..];
        &rest[..rest.partition_point(|it| !keys.is_empty() && it.keys.start < keys.end)]
    }

    /// The keys that a scan of `keys` meets before its first gap, and the bytes of their ranges.
    pub(crate) fn leading(&self, keys: &KeyRange, direction: Direction) -> Option<(KeyRange, u64)> {
        let (mut ranges, mut rest, mut bytes) = (self.overlapping(keys).iter(), keys.clone(), 0);
        for _ in 0..LONGEST_WALK {
            let adjoining = match direction {
                Direction::Forward => ranges.next().filter(|it| it.keys.start <= rest.start),
                Direction::Backward => ranges.next_back().filter(|it| it.keys.end >= rest.end),
            };
            let Some(range) = adjoining else { break };
            rest.advance_beyond(&range.keys, direction);
            bytes += range.bytes();
        }
        let mut covered = keys.clone();
        if !rest.is_empty() {
            covered.advance_beyond(&rest, direction.reversed());
        }
        (!covered.is_empty()).then_some((covered, bytes))
    }

    /// `keys` from their first gap to their last. It is empty if they are all covered.
    pub(crate) fn gaps_in(&self, mut keys: KeyRange) -> KeyRange {
        for direction in [Direction::Forward, Direction::Backward] {
            while let Some((covered, _)) = self.leading(&keys, direction) {
                keys.advance_beyond(&covered, direction);
            }
        }
        keys
    }

    /// What is covered of `keys`, with ranges that adjoin as one.
    pub(crate) fn parts_of(&self, keys: &KeyRange) -> Vec<KeyRange> {
        let adjoining = self.overlapping(keys).chunk_by(|a, b| a.keys.end == b.keys.start);
        adjoining.map(|all| all[0].keys.hull(&all[all.len() - 1].keys).intersection(keys)).collect()
    }

    /// `keys` and as much of `wider` as can be reached from them without entering a covered range.
    pub(crate) fn widened(&self, keys: &KeyRange, wider: &KeyRange) -> KeyRange {
        let [below, above] = wider.hull(keys).without(keys);
        let start = self.overlapping(&below).last().map_or(&below.start, |it| &it.keys.end);
        let end = self.overlapping(&above).first().map_or(&above.end, |it| &it.keys.start);
        keys.hull(&KeyRange { start: start.clone(), end: end.clone() })
    }

    /// The changes must be in order, and not overlap.
    pub(crate) fn with(&self, changes: impl IntoIterator<Item = CoverageChange>) -> Self {
        let (mut ranges, mut rest) = (Vec::with_capacity(self.ranges.len()), &self.ranges[..]);
        // What the change before has left of a range that reached past it.
        let mut remnant = None;
        for change in changes {
            let (keys, new) = match change {
                CoverageChange::Cover(range) => (range.keys.clone(), Some(Arc::new(range))),
                CoverageChange::Uncover(keys) => (keys, None),
            };
            if keys.is_empty() {
                continue;
            }
            let reached;
            (reached, rest) = rest.split_at(rest.partition_point(|it| it.keys.start < keys.end));
            for old in remnant.take().into_iter().chain(reached.iter().cloned()) {
                let [before, after] =
                    if old.keys.overlaps(&keys) { old.without(&keys) } else { [Some(old), None] };
                ranges.extend(before);
                remnant = after;
            }
            ranges.extend(new);
        }
        ranges.extend(remnant.into_iter().chain(rest.iter().cloned()));
        Self::new(ranges)
    }

    /// As a list of steps through `before`: so many ranges kept, so many dropped, and one added or none.
    pub(crate) fn encode(&self, before: &Self, out: &mut Vec<u8>) {
        let (mut steps, mut old, mut kept) = (Vec::new(), &before.ranges[..], 0);
        for range in if std::ptr::eq(self, before) { &[][..] } else { &self.ranges } {
            let dropped = old.iter().take_while(|it| it.keys.start < range.keys.start).count();
            let is_kept = old.get(dropped).is_some_and(|it| Arc::ptr_eq(it, range));
            if dropped > 0 || !is_kept {
                steps.push((std::mem::take(&mut kept), dropped, (!is_kept).then_some(range)));
            }
            kept += usize::from(is_kept);
            old = &old[dropped + usize::from(is_kept)..];
        }
        if !old.is_empty() && !std::ptr::eq(self, before) {
            steps.push((kept, old.len(), None));
        }
        out.put_list(&steps, |out, &(kept, dropped, added)| {
            out.put_len(kept);
            out.put_len(dropped);
            out.put_option(added, |out, range| {
                range.keys.encode(out);
                out.put_varint(range.bytes());
            });
        });
    }

    /// The ranges that it adds have no heat.
    pub(crate) fn decode(reader: &mut Decoder<'_>, before: Arc<Self>) -> Option<Arc<Self>> {
        let steps: Vec<(usize, usize, _)> = reader.list(|reader| {
            let range = |reader: &mut Decoder<'_>| {
                let keys = KeyRange::decode(reader).filter(|keys| !keys.is_empty())?;
                let (name, bytes) = (KeyHash::of(&keys.start), reader.varint::<u64>()?);
                Some(CoveredRange::new(keys, name, Cell::default(), bytes.min(1 << 48)))
            };
            Some((reader.varint()?, reader.varint()?, reader.option(range)?))
        })?;
        if steps.is_empty() {
            return Some(before);
        }
        let (mut ranges, mut old) = (Vec::new(), Arc::unwrap_or_clone(before).ranges.into_iter());
        for (kept, dropped, added) in steps {
            (kept.checked_add(dropped)? <= old.len()).then_some(())?;
            ranges.extend(old.by_ref().take(kept));
            old.by_ref().take(dropped).for_each(drop);
            ranges.extend(added.map(Arc::new));
        }
        ranges.extend(old);
        Some(Arc::new(Self::new(ranges)))
    }

    /// For what has been decoded.
    pub(crate) fn is_sound(&self) -> bool {
        self.ranges.is_sorted_by(|a, b| a.keys.end <= b.keys.start)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn keys(start: u8, end: u8) -> KeyRange {
        KeyRange { start: [start][..].into(), end: [end][..].into() }
    }

    #[test]
    fn it_agrees_with_a_flag_for_each_key_and_its_edits_rebuild_it() {
        let (mut rng, mut flags) = (fastrand::Rng::with_seed(9), [false; 64]);
        let (mut coverage, mut decoded) = (Coverage::default(), Arc::default());
        for _ in 0..500 {
            let (mut changes, mut start) = (Vec::new(), rng.u8(..40));
            while let end @ ..64 = start + rng.u8(..9) {
                let covers = rng.u8(..3) > 0;
                flags[start.into()..end.into()].fill(covers);
                let range = CoveredRange::new(keys(start, end), KeyHash(0), Cell::default(), 1);
                changes.push(match covers {
                    true => CoverageChange::Cover(range),
                    false => CoverageChange::Uncover(range.keys),
                });
                start = end + rng.u8(..3) * rng.u8(..12);
            }
            let (next, mut edit) = (coverage.with(changes), Vec::new());
            next.encode(&coverage, &mut edit);
            decoded = Coverage::decode(&mut Decoder(&edit), decoded).unwrap();
            coverage = next;
            assert!(coverage.is_sound() && *decoded == coverage);

            assert!((0..64).all(|key| coverage.range_of(&[key]).is_some() == flags[key as usize]));
            let (start, end) = (rng.u8(..32), rng.u8(32..64));
            let mut gaps = (start..end).filter(|&key| !flags[key as usize]);
            let hull = gaps.clone().next().zip(gaps.next_back()).map(|(a, z)| keys(a, z + 1));
            assert_eq!(Some(coverage.gaps_in(keys(start, end))).filter(|it| !it.is_empty()), hull);
        }
    }
}
