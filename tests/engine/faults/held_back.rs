//! A crash or a drop comes while writers are held back. These tests fail by hanging.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use parking_lot::RwLock;
use thermocline::Db;
use thermocline::internals::Simulation;
use thermocline_devices::sim::{Failing, Machine};

use super::support::{Ending, tapped};
use crate::support::{get, key, noise, small};

const WRITERS: usize = 3;

#[derive(Default)]
struct Progress {
    acknowledged: [AtomicU64; WRITERS],
    stop: AtomicBool,
}

fn number_of(writer: usize, nth: u64) -> u64 {
    nth * WRITERS as u64 + writer as u64
}

fn start_writer(db: Db, writer: usize, progress: Arc<Progress>) -> JoinHandle<()> {
    thread::spawn(move || {
        for number in (0..).map(|nth| number_of(writer, nth)) {
            if progress.stop.load(Ordering::SeqCst)
                || db.put(key(number), noise(number, 1000)).is_err()
            {
                break;
            }
            progress.acknowledged[writer].fetch_add(1, Ordering::SeqCst);
        }
    })
}

fn wait_until_held_back(db: &Db) {
    loop {
        let before = db.stats().writes;
        thread::sleep(Duration::from_millis(50));
        let now = db.stats();
        if now.writes == before && now.fast.live_bytes > now.fast.high_watermark {
            return;
        }
    }
}

/// Stops the slow tier in mid-write until the writers wait for it. Then `ending` strikes, this
/// thread drops its handle, and the slow tier wakes as `failing` says.
fn end_while_held_back(ending: Ending, failing: Failing) {
    let machine = Machine::new(0, 4096);
    let simulation = Simulation { threads: true, ..Simulation::new(machine.clone()) };
    let gate = Arc::new(RwLock::new(()));
    let passage = gate.clone();
    let slow = tapped(&machine, "slow", move |_| {
        drop(passage.read());
        Ok(())
    });
    let db = simulation.open_on(machine.disk("fast"), slow, &small()).unwrap();
    let shut = gate.write();
    let progress = Arc::new(Progress::default());
    let writers: [_; WRITERS] =
        std::array::from_fn(|writer| start_writer(db.clone(), writer, progress.clone()));
    wait_until_held_back(&db);

    let acknowledged = progress.acknowledged.each_ref().map(|count| count.load(Ordering::SeqCst));
    if ending == Ending::PowerLoss {
        db.sync().unwrap();
    }
    ending.strike(&machine);
    // Where a disk fails, nothing but its error ends the writers.
    progress.stop.store(ending == Ending::Close && failing == Failing::No, Ordering::SeqCst);
    machine.set_failing("slow", failing);
    drop(shut);
    drop(db);
    writers.into_iter().for_each(|writer| writer.join().unwrap());

    machine.set_failing("slow", Failing::No);
    let db = simulation.open(&small()).unwrap();
    for (writer, count) in acknowledged.into_iter().enumerate() {
        for number in (0..count).map(|nth| number_of(writer, nth)) {
            assert!(get(&db, key(number)) == Some(noise(number, 1000)), "{number} is wrong");
        }
    }
    (0..300).for_each(|number| db.put(format!("after{number}"), noise(number, 1000)).unwrap());
}

#[test]
fn a_kill_while_writers_are_held_back_hangs_neither_them_nor_the_next_opening() {
    end_while_held_back(Ending::Kill, Failing::No);
}

#[test]
fn power_loss_while_writers_are_held_back_hangs_neither_them_nor_the_next_opening() {
    end_while_held_back(Ending::PowerLoss, Failing::No);
}

#[test]
fn a_drop_while_writers_are_held_back_closes_the_store_once_they_are_through() {
    end_while_held_back(Ending::Close, Failing::No);
}

#[test]
fn a_drop_while_writers_wait_for_a_slow_tier_that_then_dies_does_not_hang() {
    end_while_held_back(Ending::Close, Failing::Everything);
}
