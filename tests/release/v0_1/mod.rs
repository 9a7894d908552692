//! Every public item of `thermocline` 0.1.0. Much of it passes by compiling.

mod errors;
mod options;
mod records;
mod signatures;
mod stats;
mod tiers;
mod traits;
mod transactions;

use tempfile::TempDir;
use thermocline::{Bytes, Db, Options, Result};

fn small() -> Options {
    Options::new().fast_capacity(4 << 20).slow_capacity(64 << 20).memory(8 << 20)
}

fn store() -> (TempDir, Db) {
    let directory = tempfile::tempdir().unwrap();
    let db = small().open(&directory).unwrap();
    (directory, db)
}

fn some(value: &'static str) -> Option<Bytes> {
    Some(value.into())
}

/// The keys, run together.
fn keys(records: impl Iterator<Item = Result<(Bytes, Bytes)>>) -> String {
    String::from_utf8(records.flat_map(|record| record.unwrap().0).collect()).unwrap()
}
