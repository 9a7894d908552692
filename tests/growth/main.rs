//! A call must not visit all of anything of which a user can make many. These tests count the bytes
//! of memory that it touches, which shows a search as well as a copy.

#![expect(clippy::unwrap_used, reason = "a test's helpers fail by panicking too")]

mod keyspaces;
mod records;
mod snapshots;
mod touched;
mod transactions;

use thermocline::internals::Simulation;
use thermocline::{Db, Options};
use thermocline_devices::sim::Machine;

/// It has no threads.
fn store() -> Db {
    let options = Options::new().fast_capacity(64 << 20).memory(128 << 20);
    Simulation::new(Machine::new(0, 4096)).open(&options).unwrap()
}

fn key(number: u64) -> String {
    format!("key{number:08}")
}
