//! A sorted list of pairs in one allocation, each key stored as what it adds to the one before.
//!
//! ```text
//! shared length | suffix length | value length | suffix | value
//! ```

use std::ops::Range;

use crate::encoding::{Decoder, Put};
use crate::keys::{Key, common_prefix};

/// Leaves grow and shrink in these steps. Doubling would waste a third of the index's memory.
const GRAIN: usize = 64;
const CACHE_LINE: usize = 64;

#[derive(Default)]
pub(super) struct Leaf(Vec<u8>);

#[derive(Clone, Copy)]
struct Pair<'a> {
    shared: usize,
    suffix: &'a [u8],
    value: &'a [u8],
}

impl<'a> Pair<'a> {
    #[inline(always)]
    fn decode(reader: &mut Decoder<'a>) -> Option<Self> {
        let (shared, suffix_len, value_len) = match *reader.0 {
            [a, b, c, ..] if (a | b | c) < 0x80 => {
                reader.0 = &reader.0[3..];
                (a.into(), b.into(), c.into())
            }
            _ => (reader.varint()?, reader.varint()?, reader.varint()?),
        };
        Some(Self { shared, suffix: reader.bytes(suffix_len)?, value: reader.bytes(value_len)? })
    }
}

/// Appends a pair whose suffix is given in two parts.
fn encode(out: &mut impl Put, shared: usize, suffix: [&[u8]; 2], value: &[u8]) {
    out.put_len(shared);
    out.put_len(suffix[0].len() + suffix[1].len());
    out.put_len(value.len());
    for part in [suffix[0], suffix[1], value] {
        out.put_bytes(part);
    }
}

/// Where a key is or belongs.
pub(super) struct Position {
    /// The bytes of the first pair that is not less than the key.
    pair: Range<usize>,
    found: bool,
    /// How much of the key the pair before shares, and how much this one.
    shared_before: usize,
    shared_here: usize,
}

impl Leaf {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn capacity(&self) -> usize {
        self.0.capacity()
    }

    /// Each pair's place depends on the one before, so a search would wait for the cache lines one by
    /// one. These loads ask for them all at once.
    #[inline]
    pub(super) fn prefetch(&self) {
        std::hint::black_box(self.0.iter().step_by(CACHE_LINE).fold(0, |any, byte| any | byte));
    }

    /// Compares only the pairs that share exactly as much with the one before as the key does.
    #[inline]
    pub(super) fn seek(&self, key: &[u8]) -> Position {
        self.prefetch();
        let (mut reader, mut matched) = (Decoder(&self.0), 0);
        loop {
            let start = self.0.len() - reader.0.len();
            let pair = Pair::decode(&mut reader);
            let range = start..self.0.len() - reader.0.len();
            let here = |found, shared_here| Position {
                pair: range.clone(),
                found,
                shared_before: matched,
                shared_here,
            };
            let Some(pair) = pair else { return here(false, 0) };
            if pair.shared < matched {
                return here(false, pair.shared);
            }
            if pair.shared == matched {
                let rest = &key[matched..];
                let common = common_prefix(pair.suffix, rest);
                let order = pair.suffix.get(common).cmp(&rest.get(common));
                if order.is_ge() {
                    return here(order.is_eq(), matched + common);
                }
                matched += common;
            }
        }
    }

    #[inline]
    pub(super) fn value(&self, position: &Position) -> Option<&[u8]> {
        self.pair_at(position.pair.start).filter(|_| position.found).map(|(pair, _)| pair.value)
    }

    /// Inserts, replaces or, given no value, removes. `patch` is empty room to work in.
    pub(super) fn set(
        &mut self,
        position: &Position,
        key: &[u8],
        value: Option<&[u8]>,
        patch: &mut Vec<u8>,
    ) {
        let mut replaced = position.pair.clone();
        if let Some(value) = value {
            encode(patch, position.shared_before, [&key[position.shared_before..], &[]], value);
        }
        // The pair that follows has a new predecessor, so its suffix may shrink or grow.
        match (position.found, value) {
            (false, None) => return,
            (true, Some(_)) => {}
            (false, Some(_)) => {
                if let Some((next, _)) = self.pair_at(replaced.start) {
                    let suffix = &next.suffix[position.shared_here - next.shared..];
                    encode(patch, position.shared_here, [suffix, &[]], next.value);
                }
            }
            (true, None) => {
                if let Some((next, end)) = self.pair_at(replaced.end) {
                    let shared = next.shared.min(position.shared_before);
                    encode(patch, shared, [&key[shared..next.shared], next.suffix], next.value);
                    replaced.end = end;
                }
            }
        }
        self.splice(replaced, patch);
    }

    /// Gives each pair the value that `change` writes, and removes it if that is empty. `value` and
    /// `pairs` are empty room to work in.
    pub(super) fn rebuild(
        &mut self,
        value: &mut Vec<u8>,
        pairs: &mut Vec<u8>,
        mut change: impl FnMut(&[u8], &[u8], &mut Vec<u8>),
    ) {
        let (mut reader, mut key, mut shared) = (Decoder(&self.0), Vec::with_capacity(GRAIN), 0);
        while let Some(pair) = Pair::decode(&mut reader) {
            key.truncate(pair.shared);
            key.extend_from_slice(pair.suffix);
            // Two keys share the least of what those between them do.
            shared = pair.shared.min(shared);
            change(&key, pair.value, value);
            if !value.is_empty() {
                encode(pairs, shared, [&key[shared..], &[]], value);
                shared = usize::MAX;
                value.clear();
            }
        }
        self.splice(0..self.len(), pairs);
    }

    /// Moves the upper half into a new leaf, and returns it with the keys on either side of the
    /// cut. A leaf of one pair does not split.
    pub(super) fn split(&mut self) -> Option<(Key, Key, Self)> {
        let (mut key, mut start) = (Key::new(), 0);
        loop {
            let (pair, end) = self.pair_at(start)?;
            let is_cut = start > 0 && (start >= self.len() / 2 || end == self.len());
            let lower = is_cut.then(|| key.clone());
            key.truncate(pair.shared);
            key.extend_from_slice(pair.suffix);
            if let Some(lower) = lower {
                let mut bytes = Vec::new();
                encode(&mut bytes, 0, [&key, &[]], pair.value);
                bytes.extend_from_slice(&self.0[end..]);
                let mut upper = Self::default();
                upper.splice(0..0, &bytes);
                self.splice(start..self.len(), &[]);
                return Some((lower, key, upper));
            }
            start = end;
        }
    }

    /// Visits the pairs in order, until `visit` breaks.
    pub(super) fn try_for_each<'a, B>(
        &'a self,
        mut visit: impl FnMut(&[u8], &'a [u8]) -> std::ops::ControlFlow<B>,
    ) -> std::ops::ControlFlow<B> {
        let (mut reader, mut key) = (Decoder(&self.0), Vec::with_capacity(GRAIN));
        while let Some(pair) = Pair::decode(&mut reader) {
            key.truncate(pair.shared);
            key.extend_from_slice(pair.suffix);
            visit(&key, pair.value)?;
        }
        std::ops::ControlFlow::Continue(())
    }

    pub(super) fn pairs(&self) -> Vec<(Key, &[u8])> {
        let mut pairs = Vec::new();
        let _ = self.try_for_each(|key, value| {
            pairs.push((key.into(), value));
            std::ops::ControlFlow::<()>::Continue(())
        });
        pairs
    }

    /// The pair that starts at `start`, and its end.
    #[inline]
    fn pair_at(&self, start: usize) -> Option<(Pair<'_>, usize)> {
        let mut reader = Decoder(&self.0[start..]);
        Pair::decode(&mut reader).map(|pair| (pair, self.len() - reader.0.len()))
    }

    fn splice(&mut self, replaced: Range<usize>, patch: &[u8]) {
        let (old_len, new_len) = (self.len(), self.len() - replaced.len() + patch.len());
        let snug = new_len.next_multiple_of(GRAIN);
        if new_len > self.capacity() {
            self.0.reserve_exact(snug - old_len);
        }
        self.0.resize(old_len.max(new_len), 0);
        self.0.copy_within(replaced.end..old_len, replaced.start + patch.len());
        self.0[replaced.start..][..patch.len()].copy_from_slice(patch);
        self.0.truncate(new_len);
        if self.capacity() > snug + 2 * GRAIN {
            self.0.shrink_to(snug);
        }
    }
}
