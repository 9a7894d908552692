//! A batch job displaces nothing.

use thermocline::internals::copy_into;

use super::owners::{OWNERS, Owners, cold, hot, options, row_key, scan, slow_reads};
use crate::support::{Rig, get};

const OPERATIONS: u64 = 1000;

/// Scans of hot owners, and gets of hot rows elsewhere. Returns the slow-tier reads.
fn serve(rig: &Rig, seed: u64) -> u64 {
    let (mut rng, mut reads) = (fastrand::Rng::with_seed(seed), 0);
    for _ in 0..10 {
        reads += slow_reads(rig, || {
            for _ in 0..OPERATIONS / 20 {
                scan(rig, rng.u64(..100) * 10);
                get(rig, row_key(rng.u64(..100) * 10 + 3, 0)).unwrap();
            }
        });
        rig.settle().unwrap();
    }
    reads
}

/// The job's store is far from full, so it would be let in if it asked.
fn assert_harmless(job: impl FnOnce(&Rig, &Owners)) {
    let (rig, owners) = Owners::hot_store();
    (0..3).for_each(|seed| _ = serve(&rig, seed));
    let (reads, before) = (serve(&rig, 3), rig.stats().migration);
    assert!(reads < OPERATIONS / 20, "{reads}");
    job(&rig, &owners);
    rig.settle().unwrap();
    let after = rig.stats().migration;
    assert_eq!((after.promoted, after.ranges_covered), (before.promoted, before.ranges_covered));
    assert!(serve(&rig, 4) <= reads + OPERATIONS / 100);
    assert_eq!(owners.cost_of(&rig, hot()), 0);
}

#[test]
fn a_full_scan_displaces_nothing_however_often_it_comes() {
    assert_harmless(|rig, owners| {
        for _ in 0..2 {
            assert_eq!([rig.iter().count(), rig.iter().rev().count()], [owners.0.len(); 2]);
        }
    });
}

#[test]
fn a_backup_displaces_nothing() {
    assert_harmless(|rig, _| {
        let small = rig.create_keyspace("small").unwrap();
        Owners::ingest(&small, 0..10);
        (0..2).for_each(|seed| copy_into(rig, &Rig::with(seed, options())).unwrap());
    });
}

#[test]
fn reads_without_heat_displace_nothing() {
    assert_harmless(|rig, _| {
        let (quiet, snapshot) = (rig.without_heat(), rig.snapshot());
        for owner in cold().flat_map(|owner| [owner; 3]) {
            scan(&quiet, owner);
            assert_eq!(
                snapshot.range_in(&quiet, thermocline::Prefix(row_key(owner, 1))).count(),
                1
            );
            get(&quiet, row_key((owner + 1) % OWNERS, 0)).unwrap();
        }
    });
}
