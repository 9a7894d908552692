//! A wall clock that is wrong for a reading or for a call, and is then put right.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use thermocline::Db;

use crate::support::{Clock, Rig, get, key, noise, small};

const SECOND: u64 = 1000;
const HOUR: u64 = 3600 * SECOND;
const YEAR: u64 = 365 * 24 * HOUR;
const START: u64 = 50 * YEAR;

#[derive(Default)]
struct Dial {
    millis: AtomicU64,
    readings: AtomicU64,
    /// The number of the one reading that says `wrong_millis`.
    wrong_reading: AtomicU64,
    wrong_millis: AtomicU64,
}

fn rig() -> (Rig, Arc<Dial>) {
    let dial = Arc::new(Dial { millis: START.into(), ..Dial::default() });
    let clock = dial.clone();
    let read = move || {
        let is_wrong =
            clock.readings.fetch_add(1, Relaxed) + 1 == clock.wrong_reading.load(Relaxed);
        Clock::time(if is_wrong { &clock.wrong_millis } else { &clock.millis }.load(Relaxed))
    };
    (Rig::with(0, small().clock(read)), dial)
}

fn put_for_an_hour(db: &Db, numbers: std::ops::Range<u64>) {
    numbers.for_each(|n| db.put_until(key(n), noise(n, 99), Clock::time(START + HOUR)).unwrap());
}

fn readable_after_migration(db: &Db) -> usize {
    db.demote_all().and_then(|()| db.compact()).unwrap();
    db.iter().count()
}

#[test]
fn a_call_with_the_clock_a_year_ahead_harms_no_record_before_or_after_it() {
    let calls: [fn(&Db); 5] = [
        |db| drop(get(db, key(0))),
        |db| drop(db.snapshot()),
        |db| drop(db.iter().next()),
        |db| db.demote_all().unwrap(),
        |db| db.settle().unwrap(),
    ];
    for call in calls {
        let (rig, dial) = rig();
        put_for_an_hour(&rig, 0..500);
        rig.demote_all().unwrap();
        put_for_an_hour(&rig, 500..1000);
        dial.millis.store(START + YEAR, Relaxed);
        call(&rig);
        dial.millis.store(START, Relaxed);

        put_for_an_hour(&rig, 1000..2000);
        rig.put_for("lease", "", Duration::from_secs(10)).unwrap();
        assert!((0..2000).all(|n| get(&rig, key(n)) == Some(noise(n, 99))));
        assert_eq!(readable_after_migration(&rig), 2001);
        assert_eq!(rig.expiry_of("lease").unwrap(), Some(Clock::time(START + 10 * SECOND)));
        dial.millis.store(START + 10 * SECOND, Relaxed);
        assert_eq!(get(&rig, "lease"), None);
    }
}

#[test]
fn one_wrong_reading_changes_nothing_wherever_it_falls() {
    for wrong_millis in [START + YEAR, START + 20 * SECOND, 0] {
        for nth in 1.. {
            let (rig, dial) = rig();
            put_for_an_hour(&rig, 0..3);
            let wrong_reading = dial.readings.load(Relaxed) + nth;
            dial.wrong_reading.store(wrong_reading, Relaxed);
            dial.wrong_millis.store(wrong_millis, Relaxed);
            dial.millis.store(START + 1, Relaxed);
            rig.put_for("lease", "", Duration::from_secs(10)).unwrap();
            assert_eq!(readable_after_migration(&rig), 4, "reading {nth} was {wrong_millis}");
            assert_eq!(rig.expiry_of("lease").unwrap(), Some(Clock::time(START + 10_001)));
            if dial.readings.load(Relaxed) < wrong_reading {
                break;
            }
        }
    }
}

#[test]
fn a_small_step_back_revives_nothing() {
    let (rig, dial) = rig();
    put_for_an_hour(&rig, 0..1);
    for millis in [START + HOUR, START + HOUR - 1, START + HOUR - 300 * SECOND] {
        dial.millis.store(millis, Relaxed);
        assert_eq!((get(&rig, key(0)), rig.iter().count()), (None, 0));
    }
}

#[test]
fn the_space_comes_back_once_a_jump_is_confirmed() {
    let confirmations: [fn(&Db, &Dial); 3] = [
        |db, _| db.settle().unwrap(),
        |db, _| db.compact().unwrap(),
        |db, dial| {
            (0..6).for_each(|_| drop((dial.millis.fetch_add(60 * SECOND, Relaxed), db.snapshot())));
            while thermocline::internals::step(db, thermocline::internals::Worker::Merger).unwrap()
            {
            }
        },
    ];
    for confirm in confirmations {
        let (rig, dial) = rig();
        put_for_an_hour(&rig, 0..500);
        rig.demote_all().unwrap();
        dial.millis.store(START + YEAR, Relaxed);
        rig.settle().unwrap();
        assert_eq!((rig.iter().count(), rig.stats().slow.records), (0, 500));
        confirm(&rig, &dial);
        assert_eq!(rig.stats().slow.records, 0);
    }
}

#[test]
fn a_full_store_takes_writes_as_soon_as_its_records_have_expired() {
    let (mut rig, dial) = rig();
    rig.options = rig.options.clone().slow_capacity(1 << 20);
    rig.reopen();
    let put = |n| rig.put_for(key(n), noise(n, 900), Duration::from_secs(3600));
    let full = (0..).find(|&n| put(n).is_err()).unwrap();
    dial.millis.store(START + 2 * HOUR, Relaxed);
    (full..full + full / 2).for_each(|n| put(n).unwrap());
}
