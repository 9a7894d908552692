//! A reader or a merge holds one long value at a time, however many runs have some.

use crate::support::{MIB, Rig, ingest_all, key, noise, small};

const LEN: usize = 200_000;

/// Five runs, each with the two keys that `numbers` gives for it.
fn store(numbers: impl Fn(u64) -> [u64; 2]) -> Rig {
    let rig = Rig::with(0, small());
    (0..5).for_each(|run| ingest_all(&rig, numbers(run).map(|it| (key(it), noise(run, LEN)))));
    assert_eq!(rig.stats().slow.runs, 5);
    rig
}

fn values_read(rig: &Rig, work: impl FnOnce()) -> u64 {
    let before = rig.stats().slow.io.read_bytes;
    work();
    (rig.stats().slow.io.read_bytes - before) / LEN as u64
}

#[test]
fn a_scan_reads_none_before_its_turn() {
    let rig = store(|run| [run, run + 5]);
    let stretch = MIB.div_ceil(LEN as u64);
    for is_forward in [true, false] {
        let mut iter = rig.without_heat().range(key(0)..key(10));
        let first = || drop(if is_forward { iter.next() } else { iter.next_back() });
        assert_eq!(values_read(&rig, first), stretch);
    }
}

#[test]
fn those_that_are_overwritten_are_not_read_unless_a_snapshot_needs_them() {
    let rig = store(|_| [0, 1]);
    let snapshot = rig.snapshot();
    ingest_all(&rig, [(key(0), noise(5, LEN))]);
    assert_eq!(values_read(&rig, || assert_eq!(rig.without_heat().iter().count(), 2)), 2);
    assert_eq!(values_read(&rig, || rig.compact().unwrap()), 3);
    assert!(snapshot.iter().all(|record| record.unwrap().1 == noise(4, LEN)));
    assert_eq!(rig.stats().slow.records, 3);
}
