//! The ways in which bytes are changed. Most aim at lengths, counts and ids.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::strategy::ValueTree;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::encoding::{Decoder, Put};

/// A few edits, each at its own place.
#[derive(Clone, Debug)]
pub(super) struct Mutation {
    #[cfg_attr(not(test), expect(dead_code, reason = "a fuzzer has chosen already"))]
    target: Index,
    edits: Vec<(Index, Edit)>,
}

#[derive(Clone, Debug)]
enum Edit {
    FlipBit(u8),
    /// Adds to a byte, which often turns an id into its neighbour's.
    Nudge(i8),
    Overwrite(Vec<u8>),
    /// Replaces a varint, whatever the two lengths, so that the fields after it still parse.
    Varint(u64),
    Insert(Vec<u8>),
    Remove(usize),
    Truncate,
}

/// `bytes` with a few edits, which follow from `seed`.
pub fn mutated(bytes: &[u8], seed: u64) -> Vec<u8> {
    let config = Config { rng_seed: RngSeed::Fixed(seed), ..Config::default() };
    let tree = Mutation::strategy().new_tree(&mut TestRunner::new(config));
    tree.map_or_else(|_| bytes.to_vec(), |tree| tree.current().of(bytes))
}

/// At or just below a power of two, up to `u64::MAX`.
fn boundary() -> impl Strategy<Value = u64> {
    let bits = prop_oneof![0..=64u32, select(&[0, 32, 64][..])];
    (bits, 0..2u128).prop_map(|(bits, less)| ((1 << bits) - less).try_into().unwrap_or(u64::MAX))
}

impl Mutation {
    pub(super) fn strategy() -> impl Strategy<Value = Self> {
        let edit = prop_oneof![
            4 => (0..8u8).prop_map(Edit::FlipBit),
            4 => (-4..=4i8).prop_map(Edit::Nudge),
            1 => vec(any::<u8>(), 1..8).prop_map(Edit::Overwrite),
            2 => (select(&[0, 0xff][..]), select(&[1, 4, 8][..]))
                .prop_map(|(byte, len)| Edit::Overwrite(vec![byte; len])),
            6 => boundary().prop_map(Edit::Varint),
            1 => vec(any::<u8>(), 1..8).prop_map(Edit::Insert),
            1 => (1..8usize).prop_map(Edit::Remove),
            1 => Just(Edit::Truncate),
        ];
        (any::<Index>(), vec((any::<Index>(), edit), 1..=3))
            .prop_map(|(target, edits)| Self { target, edits })
    }

    /// The one of `targets` to mutate.
    #[cfg(test)]
    pub(super) fn choose<'a, T>(&self, targets: &'a [T]) -> &'a T {
        self.target.get(targets)
    }

    pub(super) fn of(&self, bytes: &[u8]) -> Vec<u8> {
        let mut bytes = bytes.to_vec();
        for (place, edit) in &self.edits {
            if !bytes.is_empty() {
                edit.apply(place.index(bytes.len()), &mut bytes);
            }
        }
        bytes
    }
}

impl Edit {
    fn apply(&self, at: usize, bytes: &mut Vec<u8>) {
        let (removed, inserted) = match self {
            Self::FlipBit(bit) => (1, vec![bytes[at] ^ 1 << bit]),
            Self::Nudge(by) => (1, vec![bytes[at].wrapping_add_signed(*by)]),
            Self::Overwrite(new) => (new.len(), new.clone()),
            Self::Varint(number) => {
                let (mut rest, mut new) = (Decoder(&bytes[at..]), Vec::new());
                rest.varint::<u64>();
                new.put_varint(*number);
                (bytes.len() - at - rest.0.len(), new)
            }
            Self::Insert(new) => (0, new.clone()),
            Self::Remove(len) => (*len, Vec::new()),
            Self::Truncate => (bytes.len(), Vec::new()),
        };
        bytes.splice(at..bytes.len().min(at + removed), inserted);
    }
}
