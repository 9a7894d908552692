//! The slow tier starts to fail, with records on both tiers.

use thermocline::internals::Simulation;
use thermocline::{Error, Tier};
use thermocline_devices::sim::{Failing, Machine};

use super::support::{Ending, Ledger};
use crate::support::{Rig, assert_loaded, eventually, key, load, noise, small, tier};

#[test]
fn a_cold_read_of_a_dead_slow_tier_is_an_error_and_the_fast_tier_goes_on() {
    let rig = Rig::new();
    load(&rig, 0..100);
    rig.demote_all().unwrap();
    load(&rig, 100..200);
    rig.machine().set_failing("slow", Failing::Everything);

    let error = rig.get(key(1)).unwrap_err();
    assert!(matches!(&error, Error::Io { path, .. } if path.ends_with("slow")), "{error}");
    assert!(rig.multi_get(&[key(100), key(1)]).is_err());
    assert!(rig.iter().any(|record| record.is_err()));
    rig.delete(key(0)).unwrap();
    load(&rig, 200..300);
    rig.sync().unwrap();
    assert_loaded(&rig, 100..300);
    assert_eq!(rig.get(key(0)).unwrap(), None);

    rig.machine().set_failing("slow", Failing::No);
    assert_loaded(&rig, 1..300);
}

#[test]
fn no_record_or_tombstone_leaves_for_a_failing_slow_tier_even_across_a_crash() {
    for failing in [Failing::Writes, Failing::Everything] {
        for ending in Ending::ALL {
            let (mut rig, mut ledger) = (Rig::new(), Ledger::default());
            ledger.load(&rig, 0..100, 0);
            rig.demote_all().unwrap();
            rig.machine().set_failing("slow", failing);
            (0..50).for_each(|number| ledger.delete(&rig, number));
            let end = (100..)
                .find(|&number| ledger.try_put(&rig, number, noise(number, 1000)).is_err())
                .unwrap();
            let error = rig.put(key(end), noise(end, 1000)).unwrap_err();
            assert!(matches!(error, Error::SlowTierFailing { .. }), "{error}");
            assert!(rig.demote_all().is_err() && rig.stats().slow.error.is_some());

            ending.end(&mut rig);
            rig.machine().set_failing("slow", Failing::No);
            rig.reopen();
            assert!((100..end).all(|number| tier(&rig, key(number)) == Some(Tier::Fast)));
            ledger.verify(&rig);
            rig.demote_all().unwrap();
            ledger.verify(&rig);
        }
    }
}

#[test]
fn a_failure_that_only_a_background_thread_has_met_shows_in_stats_until_it_passes() {
    let simulation = Simulation { threads: true, ..Simulation::new(Machine::new(0, 4096)) };
    let (rig, mut ledger) = (Rig::on(simulation, small()), Ledger::default());
    rig.machine().set_failing("slow", Failing::Writes);
    let mut count = 0;
    // The threads look at the levels once for each segment that is written, here 16 KiB.
    while rig.stats().fast.live_bytes < rig.stats().fast.high_watermark + 35_000 {
        ledger.put(&rig, count, noise(count, 1000));
        count += 1;
    }
    eventually(|| rig.stats().slow.error.is_some());
    assert_eq!(rig.stats().fast.records, count);

    rig.machine().set_failing("slow", Failing::No);
    eventually(|| rig.stats().slow.error.is_none());
    ledger.verify(&rig);
}

#[test]
fn records_with_a_cold_copy_still_make_way_while_tombstones_cannot() {
    let rig = Rig::new();
    load(&rig, 0..3000);
    rig.demote_all().unwrap();
    rig.promote(key(0)..key(800)).unwrap();
    (800..3000).for_each(|number| rig.delete(key(number)).unwrap());
    rig.machine().set_failing("slow", Failing::Writes);

    let before = rig.stats().migration.evicted;
    let refused = (3000..).find(|&number| rig.put(key(number), noise(number, 500)).is_err());
    assert_eq!(rig.stats().migration.evicted - before, 800, "{refused:?} was refused");
}
