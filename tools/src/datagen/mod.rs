//! Synthetic data from a seed: keys, values, and the order in which they are accessed.

mod access_pattern;
mod distribution;
mod records;

pub(crate) use access_pattern::{AccessPattern, GENERATORS, NO_MEMORY};
pub(crate) use distribution::{Distribution, Sampler};
pub(crate) use records::{
    MAX_VALUE_SIZE, MIN_KEY_SIZE, MIN_OWNED_KEY_SIZE, MIN_VALUE_SIZE, RecordGenerator, Version,
};

/// Fast, and the same on every platform, so that a seed names one workload.
pub(crate) type Random = rand::rngs::Xoshiro256PlusPlus;
