//! Keys and values as functions of a record's id and version, so that none need be remembered.

use std::fmt;

use rand::{Rng, SeedableRng};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::Random;
use crate::units::{GIB, HumanCount, counted, parse_size};

/// The engine's limit, however large the fast tier.
pub(crate) const MAX_VALUE_SIZE: u64 = GIB;
pub(crate) const MIN_VALUE_SIZE: u64 = 16;
/// A key begins with its record's id.
pub(crate) const MIN_KEY_SIZE: u64 = 8;
/// An owner's id, a slash, and the record's number among the owner's.
pub(crate) const MIN_OWNED_KEY_SIZE: u64 = 16;
/// Room for the version and enough noise to tell one record's value from another's.
const MIN_NOISE: usize = 8;

const USUAL_KEY_SIZE: u64 = 16;
const USUAL_COMPRESS_PERCENT: f64 = 50.0;
/// An odd number and its inverse, modulo 2^64.
const MULTIPLIERS: [u64; 2] = [0x9e37_79b9_7f4a_7c15, 0xf1de_83e1_9937_733d];

/// Counts a record's writes from zero, and wraps.
pub(crate) type Version = u16;

/// What generated records look like.
#[derive(Clone, Copy, PartialEq, clap::Args)]
pub(crate) struct RecordGenerator {
    /// The size of a value, which compresses to about half
    #[arg(long = "bs", value_name = "SIZE", default_value = "1000")]
    #[arg(value_parser = |text: &str| parse_size(text, MIN_VALUE_SIZE..=MAX_VALUE_SIZE))]
    pub(crate) value_size: u64,
    /// The seed of everything random
    #[arg(long = "randseed", value_name = "NUMBER", default_value_t = 1)]
    pub(crate) seed: u64,
    /// A value is from one to this many times `value_size`.
    #[arg(skip = 1u64)]
    pub(crate) size_steps: u64,
    #[arg(skip = USUAL_KEY_SIZE)]
    pub(crate) key_size: u64,
    /// Keys sort as ids do. Otherwise neighbours in key order have nothing else in common.
    #[arg(skip)]
    pub(crate) is_ordered: bool,
    /// Keys are `owner/n`, and consecutive ids go to so many owners in turn.
    #[arg(skip)]
    pub(crate) owners: Option<u64>,
    #[arg(skip = USUAL_COMPRESS_PERCENT)]
    pub(crate) compress_percent: f64,
}

impl RecordGenerator {
    pub(crate) fn new(value_size: u64, seed: u64) -> Self {
        let (key_size, compress_percent) = (USUAL_KEY_SIZE, USUAL_COMPRESS_PERCENT);
        Self {
            value_size,
            seed,
            size_steps: 1,
            key_size,
            is_ordered: false,
            owners: None,
            compress_percent,
        }
    }

    pub(crate) fn largest_value(self) -> u64 {
        self.value_size * self.size_steps
    }

    pub(crate) fn mean_value_size(self) -> u64 {
        self.value_size.midpoint(self.largest_value())
    }

    pub(crate) fn value_size_of(self, id: u64) -> usize {
        (self.value_size * (1 + self.hash(!id, 0) % self.size_steps)) as usize
    }

    /// The least that a record occupies on average: the bytes that do not compress.
    pub(crate) fn stored_size(self) -> u64 {
        self.key_size + self.noise_size(self.mean_value_size() as usize) as u64
    }

    /// A fast tier that is sure to take these records: the engine allows one a quarter of it.
    pub(crate) fn least_fast_size(self) -> u64 {
        4 * (self.key_size + self.largest_value())
    }

    fn noise_size(self, value_size: usize) -> usize {
        ((value_size as f64 * (1.0 - self.compress_percent / 100.0)) as usize).max(MIN_NOISE)
    }

    /// The id, scrambled unless keys are ordered, and then noise. With owners, the owner's id takes
    /// its place, and `/n` follows.
    pub(crate) fn key(self, id: u64) -> Vec<u8> {
        let lead = self.owners.map_or(id, |owners| id % owners);
        let head = if self.is_ordered { lead } else { scramble(lead ^ self.seed, MULTIPLIERS[0]) };
        let mut key = vec![0; self.key_size as usize];
        let (start, rest) = key.split_at_mut(MIN_KEY_SIZE as usize);
        start.copy_from_slice(&head.to_be_bytes());
        Random::seed_from_u64(head).fill_bytes(rest);
        if let Some(owners) = self.owners {
            // Only the id of an absent key is large enough to lose its first byte to the slash.
            rest[..8].copy_from_slice(&(id / owners).to_be_bytes());
            rest[0] = b'/';
        }
        key
    }

    /// What the keys of one owner begin with, up to the slash.
    pub(crate) fn owner_prefix(self, owner: u64) -> Vec<u8> {
        let mut key = self.key(owner);
        key.truncate(MIN_KEY_SIZE as usize + 1);
        key
    }

    /// The record that has this key, if any could.
    pub(crate) fn id_of(self, key: &[u8]) -> Option<u64> {
        let head = u64::from_be_bytes(*key.first_chunk()?);
        let mut id =
            if self.is_ordered { head } else { scramble(head, MULTIPLIERS[1]) ^ self.seed };
        if let Some(owners) = self.owners {
            let slash_and_number = u64::from_be_bytes(*key[MIN_KEY_SIZE as usize..].first_chunk()?);
            id = (slash_and_number & u64::MAX >> 8).checked_mul(owners)?.checked_add(id)?;
        }
        (self.key(id) == key).then_some(id)
    }

    /// Random bits that belong to one version of one record.
    pub(crate) fn hash(self, id: u64, version: Version) -> u64 {
        let both = u128::from(id) << Version::BITS | u128::from(version);
        xxh3_64_with_seed(&both.to_le_bytes(), self.seed)
    }

    /// Makes `value` the version, then noise, then one byte repeated.
    pub(crate) fn fill_value(self, id: u64, version: Version, value: &mut Vec<u8>) {
        let hash = self.hash(id, version);
        let size = self.value_size_of(id);
        value.clear();
        value.extend(version.to_le_bytes());
        value.resize(size, hash as u8);
        Random::seed_from_u64(hash)
            .fill_bytes(&mut value[size_of::<Version>()..self.noise_size(size)]);
    }

    /// The version of record `id` that `value` is, if it is any. `scratch` saves an allocation.
    pub(crate) fn identify(self, id: u64, value: &[u8], scratch: &mut Vec<u8>) -> Option<Version> {
        let version = Version::from_le_bytes(*value.first_chunk()?);
        self.fill_value(id, version, scratch);
        (value == scratch).then_some(version)
    }
}

/// The same steps with the inverse multiplier undo it.
fn scramble(number: u64, multiplier: u64) -> u64 {
    let product = number.wrapping_mul(multiplier);
    (product ^ product >> 32).wrapping_mul(multiplier)
}

impl fmt::Display for RecordGenerator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let order = if self.is_ordered { " in order" } else { "" };
        write!(f, "{}-byte keys{order}", self.key_size)?;
        if let Some(owners) = self.owners {
            write!(f, " under {}", counted(owners, "owner"))?;
        }
        write!(f, ", {}", HumanCount(self.value_size))?;
        if self.size_steps > 1 {
            write!(f, "- to {}", HumanCount(self.largest_value()))?;
        }
        write!(f, "-byte values that compress by {}%", self.compress_percent)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_gives_its_id_back() {
        for is_ordered in [false, true] {
            let records = RecordGenerator { is_ordered, ..RecordGenerator::new(100, 7) };
            let ids = [0, 1, 2, 256, 1 << 40, u64::MAX];
            assert_eq!(ids.map(|id| records.id_of(&records.key(id))), ids.map(Some));
            assert_eq!(ids.map(|id| records.key(id)).is_sorted(), is_ordered);
            assert_eq!(records.id_of(&[1; 16]), None);
        }
    }

    #[test]
    fn an_owners_records_are_written_apart_and_sort_together() {
        let records = RecordGenerator { owners: Some(7), ..RecordGenerator::new(100, 1) };
        let mut keys: Vec<_> = (0..7 * 300).map(|id| records.key(id)).collect();
        keys.sort();
        for owned in keys.chunks(300) {
            let ids: Vec<_> = owned.iter().map(|key| records.id_of(key).unwrap()).collect();
            assert!(ids.iter().copied().eq((ids[0]..7 * 300).step_by(7)));
        }
    }

    #[test]
    fn a_value_is_recognised_only_whole_and_under_its_own_key() {
        let (records, mut value, mut scratch) =
            (RecordGenerator::new(100, 1), Vec::new(), Vec::new());
        records.fill_value(7, 300, &mut value);
        assert_eq!(records.identify(7, &value, &mut scratch), Some(300));
        assert_eq!(records.identify(8, &value, &mut scratch), None);
        for position in 0..value.len() {
            let mut damaged = value.clone();
            damaged[position] ^= 1;
            assert_eq!(records.identify(7, &damaged, &mut scratch), None);
            assert_eq!(records.identify(7, &value[..position], &mut scratch), None);
        }
    }
}
