//! The Bloom access filter. Its bits are part of the format, which is why no crate lays them out.

use std::f64::consts::LN_2;

use crate::encoding::{Decoder, Put};
use crate::keys::KeyHash;

const MAX_BITS_PER_KEY: f64 = 20.0;

/// The size of a filter, in eighths of a bit for each key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FilterBits(pub(super) u8);

impl FilterBits {
    /// For a run with `share` of its tier's records. Each run gets a part of the tier's `budget` of
    /// false positives in proportion to its size when it is written, which costs the least memory
    /// (Dayan, Athanassoulis and Idreos, "Monkey", 2017).
    pub(super) fn for_run(budget: f64, share: f64) -> Self {
        let bits = -(budget * share.min(1.0)).ln() / (LN_2 * LN_2);
        Self((bits.min(MAX_BITS_PER_KEY) * 8.0).round() as u8)
    }

    fn per_key(self) -> f64 {
        f64::from(self.0) / 8.0
    }
}

#[derive(Debug)]
pub(super) struct Bloom {
    probes: u8,
    bits: Box<[u8]>,
}

impl Bloom {
    pub(super) fn new(keys: &[KeyHash], bits: FilterBits) -> Self {
        let len = Self::len_for(keys.len(), bits);
        let mut bloom = Self { probes: (bits.per_key() * LN_2) as u8, bits: vec![0; len].into() };
        for &key in keys {
            for (byte, mask) in bloom.positions(key) {
                bloom.bits[byte] |= mask;
            }
        }
        bloom
    }

    #[inline]
    pub(super) fn len_for(keys: usize, bits: FilterBits) -> usize {
        keys * usize::from(bits.0) / 64 + 8
    }

    pub(super) fn may_contain(&self, key: KeyHash) -> bool {
        self.positions(key).all(|(byte, mask)| self.bits[byte] & mask != 0)
    }

    pub(super) fn memory(&self) -> usize {
        self.bits.len()
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_u8(self.probes);
        out.put_string(&self.bits);
    }

    pub(super) fn decode(reader: &mut Decoder<'_>) -> Option<Self> {
        Some(Self {
            probes: reader.u8()?,
            bits: reader.string().filter(|bits| !bits.is_empty())?.into(),
        })
    }

    fn positions(&self, key: KeyHash) -> impl Iterator<Item = (usize, u8)> + use<> {
        const MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;
        let (mut state, bits) = (key.0, self.bits.len() as u128 * 8);
        (0..self.probes).map(move |_| {
            state = state.wrapping_mul(MULTIPLIER).wrapping_add(1);
            let bit = ((u128::from(state) * bits) >> 64) as usize;
            (bit / 8, 1 << (bit % 8))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_has_every_key_and_keeps_to_its_share_of_the_budget() {
        let hash = |number: u32| KeyHash::of(&number.to_le_bytes());
        let keys: Vec<_> = (0..20_000).map(hash).collect();
        let bloom = Bloom::new(&keys, FilterBits::for_run(0.0015, 0.5));
        assert!(keys.iter().all(|&key| bloom.may_contain(key)));
        let passed = (20_000..1_020_000).filter(|&absent| bloom.may_contain(hash(absent))).count();
        assert!((600..900).contains(&passed), "{passed} in a million");
    }
}
