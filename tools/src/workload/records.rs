//! Keys and values as functions of a record's id and version, so that none need be remembered.

use std::fmt;

use rand::{Rng, SeedableRng};
use xxhash_rust::xxh3::{xxh3_64_with_seed, xxh3_128_with_seed};

use super::Random;
use super::versions::Version;
use crate::units::{GIB, HumanCount, parse_size};

/// The engine's limit, however large the fast tier.
pub(crate) const MAX_VALUE_SIZE: u64 = GIB;
/// Room for the version and enough noise to tell one record's value from another's.
const MIN_VALUE_SIZE: u64 = 16;

pub(super) type Key = [u8; 16];

/// What generated records look like.
#[derive(Clone, Copy, clap::Args)]
pub(crate) struct Records {
    /// The size of a value, which compresses to about half
    #[arg(long = "bs", value_name = "SIZE", default_value = "1000")]
    #[arg(value_parser = |text: &str| parse_size(text, MIN_VALUE_SIZE..=MAX_VALUE_SIZE))]
    pub(crate) value_size: u64,
    /// The seed of everything random
    #[arg(long = "randseed", value_name = "NUMBER", default_value_t = 1)]
    pub(crate) seed: u64,
}

impl Records {
    /// The least that a record can occupy: the bytes that do not compress.
    pub(crate) fn stored_size(self) -> u64 {
        size_of::<Key>() as u64 + self.value_size / 2
    }

    /// A fast tier that is sure to take these records: the engine allows one a quarter of it.
    pub(crate) fn least_fast_size(self) -> u64 {
        4 * (size_of::<Key>() as u64 + self.value_size)
    }

    /// Scattered, so that neighbours in key order have nothing else in common.
    pub(super) fn key(self, id: u64) -> Key {
        xxh3_128_with_seed(&id.to_le_bytes(), self.seed).to_be_bytes()
    }

    /// Random bits that belong to one version of one record.
    pub(super) fn hash(self, id: u64, version: Version) -> u64 {
        let both = u128::from(id) << Version::BITS | u128::from(version);
        xxh3_64_with_seed(&both.to_le_bytes(), self.seed)
    }

    /// Makes `value` the version, then noise up to the middle, then one byte repeated.
    pub(super) fn fill_value(self, id: u64, version: Version, value: &mut Vec<u8>) {
        let hash = self.hash(id, version);
        let size = self.value_size as usize;
        value.clear();
        value.extend(version.to_le_bytes());
        value.resize(size, hash as u8);
        Random::seed_from_u64(hash).fill_bytes(&mut value[size_of::<Version>()..size / 2]);
    }

    /// The version of record `id` that `value` is, if it is any. `scratch` saves an allocation.
    pub(super) fn identify(self, id: u64, value: &[u8], scratch: &mut Vec<u8>) -> Option<Version> {
        let version = Version::from_le_bytes(*value.first_chunk()?);
        self.fill_value(id, version, scratch);
        (value == scratch).then_some(version)
    }
}

impl fmt::Display for Records {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (key, value) = (size_of::<Key>(), HumanCount(self.value_size));
        write!(f, "{key}-byte keys, {value}-byte values that compress 2:1")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RECORDS: Records = Records { value_size: 100, seed: 1 };

    #[test]
    fn a_value_is_recognised_only_whole_and_under_its_own_key() {
        let (mut value, mut scratch) = (Vec::new(), Vec::new());
        RECORDS.fill_value(7, 300, &mut value);
        assert_eq!(RECORDS.identify(7, &value, &mut scratch), Some(300));
        assert_eq!(RECORDS.identify(8, &value, &mut scratch), None);
        for position in 0..value.len() {
            let mut damaged = value.clone();
            damaged[position] ^= 1;
            assert_eq!(RECORDS.identify(7, &damaged, &mut scratch), None);
            assert_eq!(RECORDS.identify(7, &value[..position], &mut scratch), None);
        }
    }
}
