//! What deleted, overwritten and expired records cost in reads, writes and space.

mod full_stores;
mod range_deletes;
mod revivals;
mod scans;
mod space;

use std::ops::Range;

use thermocline::Options;

use crate::support::{MIB, Rig, ingest_all, key, noise, small};

fn roomy() -> Options {
    small().fast_capacity(4 * MIB).slow_capacity(64 * MIB).memory(4 * MIB)
}

/// Puts values of `len` bytes that do not compress into one run of the slow tier.
fn ingest(rig: &Rig, numbers: Range<u64>, len: impl Fn(u64) -> usize) {
    ingest_all(rig, numbers.map(|number| (key(number), noise(number, len(number)))));
}
