//! A row can be promoted as a copy of the slow tier's while its demotion is still uncommitted. If
//! that demotion then fails, the row in the fast run is the only original, and must not give way.

use thermocline::Hhdi;
use thermocline::internals::{Checked, Worker};
use thermocline_devices::sim::Failing;

use crate::support::{Rig, get, key, noise, small};

const WATCHED: std::ops::Range<u64> = 0..20;

fn load(rig: &Rig, numbers: std::ops::Range<u64>) {
    numbers.for_each(|number| rig.put(key(number), noise(number, 150)).unwrap());
}

fn read_watched(rig: &Rig) {
    for number in WATCHED {
        assert!(get(rig, key(number)) == Some(noise(number, 150)), "{} is lost", key(number));
    }
}

/// The watched rows are in a fast run, and in the log as copies of nothing.
fn with_false_copies() -> Rig {
    let rig = Rig::with(0, small().policy(Hhdi::new()));
    load(&rig, 0..400);
    rig.settle().unwrap();
    read_watched(&rig);
    assert_eq!(rig.stats().fast.run_records, 400);

    rig.machine().set_failing("slow", Failing::Writes);
    rig.demote_all().unwrap_err();
    rig.machine().set_failing("slow", Failing::No);
    (0..10).for_each(|_| read_watched(&rig));
    rig.step(Worker::Log);
    assert_eq!(rig.stats().slow.records, 0);
    assert_eq!(rig.stats().migration.promoted, WATCHED.end);
    rig
}

fn assert_whole(mut rig: Rig) {
    let findings = Checked::of_layers(&rig).findings;
    assert!(findings.is_empty(), "{findings:?}");
    rig.demote_all().unwrap();
    rig.reopen();
    read_watched(&rig);
}

#[test]
fn a_copy_whose_original_is_still_in_a_fast_run_is_no_damage() {
    assert_whole(with_false_copies());
}

#[test]
fn a_spilled_copy_does_not_replace_its_original_in_a_merge() {
    let rig = with_false_copies();
    for start in [400, 800, 1200] {
        load(&rig, start..start + 400);
        rig.settle().unwrap();
    }
    assert!(rig.stats().migration.fast_merges > 0);
    assert_whole(rig);
}

#[test]
fn a_copy_in_the_log_does_not_replace_its_original_in_a_demotion() {
    let rig = with_false_copies();
    // An ingest demotes only its own keys, and sifts the rows between them.
    let mut ingest = rig.ingest().unwrap();
    ["key".into(), key(399)].iter().for_each(|key| ingest.put(key, b"ingested").unwrap());
    ingest.finish().unwrap();
    assert_eq!(rig.stats().migration.demoted, 1);
    assert_whole(rig);
}
