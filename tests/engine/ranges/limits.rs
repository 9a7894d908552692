//! What ranges may take of memory and of the fast tier.

use thermocline::Placement;
use thermocline::internals::Worker;

use super::owners::{OWNERS, Owners, count_covered, heat, hot, options, row_key, scan};
use crate::support::{MIB, Rig, key, load, noise};

/// No range takes less than 64 bytes, and the table may not take a tenth of the memory.
const MOST_RANGES: u64 = MIB / 10 / 64;

#[test]
fn a_table_at_its_limit_gives_up_the_coldest_ranges() {
    let (rig, owners) = Owners::hot_store();
    for owner in 0..OWNERS {
        for start in (100..103).map(|row| row_key(owner + OWNERS, row)) {
            (0..3).for_each(|_| assert_eq!(rig.range(start.clone()..=start.clone()).count(), 0));
        }
        if owner % 10 == 0 {
            (0..5).for_each(|_| hot().take(10).for_each(|owner| scan(&rig, owner)));
            rig.settle().unwrap();
        }
    }
    let stats = rig.stats();
    assert!(stats.migration.ranges_covered > MOST_RANGES, "{stats:?}");
    assert!(stats.fast.covered_ranges < MOST_RANGES, "{stats:?}");
    assert_eq!(count_covered(&rig, hot().take(10)), 10);
    assert_eq!(owners.cost_of(&rig, hot().take(10)), 0);
}

#[test]
fn cutting_a_range_again_and_again_does_not_grow_the_table_past_its_limit() {
    let rig = Rig::with(0, options());
    rig.promote(..).unwrap();
    let mut most = 0;
    for number in 0..200 {
        let key = format!("{:~<1000}", key(number));
        rig.demote(key.clone()..=key).unwrap();
        most = most.max(rig.stats().fast.covered_ranges);
    }
    assert!((2..MIB / 10 / 2000).contains(&most), "{most}");
}

#[test]
fn a_waiting_range_is_forgotten_if_its_keyspace_is_dropped_or_made_always_slow() {
    let rig = Rig::with(0, options());
    let [dropped, slow] = ["dropped", "slow"].map(|name| rig.create_keyspace(name).unwrap());
    for keyspace in [&dropped, &slow, &*rig] {
        Owners::ingest(keyspace, 0..10);
    }
    for keyspace in [&dropped, &slow, &*rig] {
        (0..4).for_each(|_| scan(keyspace, 3));
    }
    rig.drop_keyspace("dropped").unwrap();
    slow.set_placement(Placement::Slow).unwrap();
    rig.settle().unwrap();
    assert_eq!(rig.stats().migration.ranges_covered, 1);
    assert_eq!(count_covered(&rig, 3..4), 1);
}

#[test]
fn ranges_that_wait_for_room_cause_no_put_to_be_refused() {
    let rig = Rig::with(0, options().memory(64 * MIB));
    Owners::ingest(&rig, 0..OWNERS);
    // Overwrites leave the tier far from full, and with no segment free.
    for round in 0..30 {
        load(&rig, 0..100);
        (0..3).for_each(|_| scan(&rig, round));
        rig.step(Worker::Migrator);
    }
    heat(&rig, 0..20);
    assert_eq!(count_covered(&rig, 0..20), 20);
}

#[test]
fn ingests_find_room_for_the_rows_that_they_leave_in_fast_runs() {
    let (rig, mut owners) = Owners::hot_store();
    // Every segment of the log keeps a little that is live.
    for number in 0..200 {
        rig.put("overwritten", noise(number, 4000)).unwrap();
        rig.put(key(number), noise(number, 300)).unwrap();
    }
    // Each takes a segment for the rows between its keys, and no background work comes between them.
    for owner in hot().take(40) {
        let mut ingest = rig.ingest().unwrap();
        for key in [row_key(owner, 2), row_key(owner, 8)] {
            ingest.put(&key, "ingested").unwrap();
            owners.0.insert(key, "ingested".into());
        }
        ingest.finish().unwrap();
    }
    assert!(owners.cost_of(&rig, hot()) >= 40);
}
