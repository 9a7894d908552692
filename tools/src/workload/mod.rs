//! Workloads: the records that a run stores, the operations on them, and the check of every answer.

mod client;
mod dataset;
mod distribution;
mod recording;
mod records;
mod versions;

pub(crate) use client::Client;
pub(crate) use dataset::{Dataset, FIRST_ABSENT};
pub(crate) use distribution::{Distribution, Picker};
pub(crate) use recording::{Recording, Residents};
pub(crate) use records::{MAX_VALUE_SIZE, MIN_KEY_SIZE, MIN_VALUE_SIZE, Records};

/// Fast, and the same on every platform, so that a seed names one workload.
pub(crate) type Random = rand::rngs::Xoshiro256PlusPlus;
