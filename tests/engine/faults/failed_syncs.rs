//! One sync fails, and later ones succeed.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use thermocline::internals::{Simulation, Worker, step};
use thermocline::{Db, Error};
use thermocline_devices::Device;
use thermocline_devices::sim::{IoKind, Machine};

use super::support::{Ending, Ledger, assert_only_read, assert_undamaged, tapped};
use crate::support::{Rig, key, noise, small};

/// The syncs that will succeed before one fails. `None` while no failure is planned.
type Countdown = Arc<Mutex<Option<u32>>>;

/// A disk that does as Linux does: a failed sync throws away what was written since the last one,
/// and the next reports success.
fn forgetful(machine: &Machine, name: &'static str) -> (Arc<dyn Device>, Countdown) {
    let countdown = Countdown::default();
    let (left, medium, durable) = (countdown.clone(), machine.clone(), Mutex::new(Vec::new()));
    let disk = tapped(machine, name, move |kind| {
        if kind != IoKind::Sync {
            return Ok(());
        }
        let (mut left, mut durable, now) = (left.lock(), durable.lock(), medium.contents(name));
        let fails = *left == Some(0);
        *left = left.and_then(|left| left.checked_sub(1));
        if fails {
            durable.resize(now.len(), 0);
            medium.set_contents(name, durable.clone());
            return Err(io::Error::other("the cache was lost"));
        }
        *durable = now;
        Ok(())
    });
    (disk, countdown)
}

#[test]
fn after_a_failed_sync_nothing_is_acknowledged_and_the_store_is_not_marked_clean() {
    let mut rig = Rig::with(0, small().sync_writes(true));
    let mut ledger = Ledger::default();
    ledger.load(&rig, 0..10, 0);
    rig.machine().fail_next("fast", IoKind::Sync);
    assert!(matches!(rig.delete("absent"), Err(Error::Io { .. })));

    rig.machine().start_trace();
    for refused in [rig.put(key(0), "new"), rig.delete(key(1)), rig.sync(), rig.settle()] {
        assert!(matches!(refused, Err(Error::Poisoned { .. })), "{refused:?}");
    }
    rig.close();
    assert_only_read(rig.machine());
    rig.cut_power();
    ledger.verify(&rig);
}

#[test]
fn a_fast_tier_sync_that_loses_its_writes_leaves_a_prefix_with_all_that_was_synced() {
    for successes in 0..45 {
        let simulation = Simulation::new(Machine::new(successes.into(), 4096));
        let machine = &simulation.machine;
        let (fast, countdown) = forgetful(machine, "fast");
        let db = simulation.open_on(fast, machine.disk("slow"), &small()).unwrap();
        *countdown.lock() = Some(successes);
        let mut synced = 0;
        let failed = (0..1000).try_for_each(|number| {
            db.put(key(number), noise(number, 1000))?;
            match number % 60 {
                19 | 39 => db.sync().map(|()| synced = number + 1),
                59 => db.demote_all(),
                _ => Ok(()),
            }
        });
        assert!(failed.is_err() && db.put("k", "v").is_err() && db.sync().is_err());
        drop(db);
        Ending::ALL[successes as usize % 3].strike(machine);

        let db = simulation.open(&small()).unwrap();
        let count = db.iter().count() as u64;
        assert!(count >= synced, "sync {successes}: {count} of {synced} records are left");
        Ledger((0..count).map(|number| (number, Some(noise(number, 1000)))).collect()).verify(&db);
    }
}

/// Demotes in the middle of merges, so that either may lose writes to the other's sync.
/// Returns how many calls failed.
fn demote_during_merges(db: &Db, ledger: &mut Ledger) -> usize {
    let mut outcomes = Vec::new();
    for round in 0..16 {
        ledger.load(db, round * 15..round * 15 + 25, round);
        ledger.delete(db, round * 7);
        outcomes.push(db.demote_all());
        outcomes.extend((0..2).map(|_| step(db, Worker::Merger).map(drop)));
    }
    outcomes.push(db.settle());
    outcomes.iter().filter(|outcome| outcome.is_err()).count()
}

#[test]
fn a_slow_tier_sync_that_loses_its_writes_loses_no_record() {
    let mut reported = 0;
    for successes in 0.. {
        let simulation = Simulation::new(Machine::new(successes.into(), 4096));
        let (machine, mut ledger) = (&simulation.machine, Ledger::default());
        let (slow, countdown) = forgetful(machine, "slow");
        let db = simulation.open_on(machine.disk("fast"), slow, &small()).unwrap();
        *countdown.lock() = Some(successes);
        reported += demote_during_merges(&db, &mut ledger);
        if countdown.lock().is_some() {
            break;
        }
        db.demote_all().unwrap();
        db.settle().unwrap();
        let stats = db.stats();
        assert!(stats.migration.merges > 0 && stats.slow.error.is_none(), "{stats:?}");
        ledger.verify(&db);
        machine.power_loss();
        drop(db);
        ledger.verify(&simulation.open(&small()).unwrap());
        assert_undamaged(&simulation);
    }
    assert!(reported >= 16, "only {reported} failures reached the caller");
}
