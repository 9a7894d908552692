//! A scan does not pass over the same dead keys again and again.

use std::time::Duration;

use thermocline::internals::dead_keys_passed;
use thermocline::{Bytes, Iter};

use super::{ingest, roomy};
use crate::support::{Clock, Rig, ingest_all, key, keys, requests};

const BACKLOG: u64 = 20_000;

fn take(mut iter: Iter, is_forward: bool) -> Option<Bytes> {
    Some(if is_forward { iter.next() } else { iter.next_back() }?.unwrap().0)
}

/// The dead keys passed and the reads made by `work`, the second time.
fn cost_when_repeated(rig: &Rig, work: impl Fn()) -> (u64, u64) {
    work();
    let before = dead_keys_passed(rig);
    let (fast, slow, _) = requests(rig, work);
    (dead_keys_passed(rig) - before, fast + slow)
}

#[test]
fn a_pop_costs_the_same_however_many_came_before() {
    for (is_forward, has_snapshot) in [(true, false), (false, false), (true, true)] {
        let rig = Rig::with(0, roomy());
        let item = |number: u64| key(if is_forward { number } else { 1_000_000 - number });
        (0..10).for_each(|number| rig.put(item(number), "job").unwrap());
        let snapshot = has_snapshot.then(|| rig.snapshot());
        for round in 0..8 {
            let before = dead_keys_passed(&rig);
            for number in round * 2000..(round + 1) * 2000 {
                rig.put(item(number + 10), "job").unwrap();
                let head = take(rig.iter(), is_forward).unwrap();
                assert_eq!(head, item(number));
                rig.delete(head).unwrap();
            }
            assert!(dead_keys_passed(&rig) - before <= 16 * 2000, "round {round}");
            rig.settle().unwrap();
        }
        snapshot.into_iter().for_each(|it| assert_eq!(it.iter().count(), 10));
    }
}

#[test]
fn it_does_not_matter_why_the_keys_are_dead_or_in_which_layers_they_lie() {
    let delete_each = |rig: &Rig| (1..BACKLOG).for_each(|number| rig.delete(key(number)).unwrap());
    type Way<'a> = &'a dyn Fn(&Rig, &Clock);
    let ways: [Way<'_>; 4] = [
        &|rig, _| delete_each(rig),
        &|rig, _| {
            delete_each(rig);
            rig.demote_all().unwrap();
        },
        &|rig, _| {
            (1..BACKLOG).step_by(7).for_each(|it| rig.delete_range(key(it)..key(it + 7)).unwrap())
        },
        &|rig, clock| {
            let second = Duration::from_secs(1);
            (1..BACKLOG).for_each(|number| rig.put_for(key(number), "brief", second).unwrap());
            clock.advance(2000);
        },
    ];
    for (way, kill) in ways.into_iter().enumerate() {
        let clock = Clock::default();
        let rig = Rig::with(0, clock.drive(roomy()));
        ingest(&rig, 0..BACKLOG + 1, |_| 50);
        // It keeps background work from clearing them away.
        let snapshot = rig.snapshot();
        kill(&rig, &clock);
        rig.settle().unwrap();
        let (passed, reads) = cost_when_repeated(&rig, || {
            assert_eq!(take(rig.range(key(1)..), true).unwrap(), key(BACKLOG));
            assert_eq!(take(rig.range(..key(BACKLOG)), false).unwrap(), key(0));
            assert_eq!(keys(rig.iter()), [key(0), key(BACKLOG)]);
        });
        assert!(passed <= 100 && reads <= 20, "way {way}: {passed} keys, {reads} reads");
        assert_eq!(snapshot.iter().count() as u64, BACKLOG + 1);
    }
}

#[test]
fn even_the_first_scan_reads_little_of_what_a_range_delete_hides() {
    let rig = Rig::with(0, roomy());
    ingest(&rig, 0..BACKLOG, |_| 200);
    rig.delete_range(key(1)..key(BACKLOG - 1)).unwrap();
    rig.put(key(777), "again").unwrap();
    let before = rig.stats().slow.io.read_bytes;
    assert_eq!(keys(rig.iter()), [0, 777, BACKLOG - 1].map(key));
    assert_eq!(keys(rig.range(..key(BACKLOG - 1)).rev()), [777, 0].map(key));
    assert!(rig.stats().slow.io.read_bytes - before < rig.stats().slow.used_bytes / 8);
}

#[test]
fn whatever_is_written_among_dead_keys_is_found() {
    let rig = Rig::with(0, roomy());
    (0..1000).for_each(|number| rig.delete(key(number)).unwrap());
    assert_eq!(rig.iter().count(), 0);
    rig.put(key(300), "put").unwrap();
    ingest_all(&rig, [(key(600), "ingested")]);
    assert_eq!(keys(rig.iter()), [300, 600].map(key));
    assert_eq!(keys(rig.iter().rev()), [600, 300].map(key));
}

#[test]
fn a_scan_that_is_overtaken_by_a_write_does_not_hide_it_from_the_next() {
    for is_demoted in [false, true] {
        let rig = Rig::with(0, roomy());
        // The first stretch ends a few keys into the dead ones.
        (0..10).for_each(|number| rig.put(key(number), "").unwrap());
        (10..1000).for_each(|number| rig.delete(key(number)).unwrap());
        let mut overtaken = rig.iter();
        overtaken.next();
        rig.put(key(12), "late").unwrap();
        if is_demoted {
            rig.demote(key(12)..=key(12)).unwrap();
        }
        assert_eq!(overtaken.count(), 9);
        assert_eq!(keys(rig.range(key(10)..)), [key(12)]);
    }
}

#[test]
fn a_reader_from_before_the_deletes_or_the_expiry_skips_nothing() {
    let clock = Clock::default();
    let rig = Rig::with(0, clock.drive(roomy()));
    ingest(&rig, 0..3000, |_| 200);
    (0..100).for_each(|it| rig.put_for(key(it), "", Duration::from_secs(1)).unwrap());
    let unexpired = rig.snapshot();
    clock.advance(2000);
    assert_eq!(rig.iter().count(), 2900);
    assert_eq!(unexpired.iter().count(), 3000);

    // The tombstones are older than the snapshot, and the rows between them go unseen.
    (200..3000).step_by(20).for_each(|number| rig.delete(key(number)).unwrap());
    let before_range = rig.snapshot();
    rig.delete_range(key(100)..key(3000)).unwrap();
    rig.put(key(190), "between").unwrap();
    assert_eq!(keys(rig.iter()), [key(190)]);
    assert_eq!(before_range.iter().count(), 2900 - 140);
}

#[test]
fn a_transaction_conflicts_with_a_put_among_the_dead_keys_that_it_skipped() {
    let rig = Rig::with(0, roomy());
    (0..1000).for_each(|number| rig.delete(key(number)).unwrap());
    rig.put(key(1000), "head").unwrap();
    for rival in [key(2000), key(500)] {
        let mut pop = rig.transaction();
        assert_eq!(take(pop.iter(), true).unwrap(), key(1000));
        pop.put(key(3000), "");
        rig.put(&rival, "").unwrap();
        assert_eq!(pop.commit().is_ok(), rival == key(2000));
    }
}
