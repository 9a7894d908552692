//! Many range deletes.

use thermocline::internals::range_deletes;

use super::{ingest, roomy};
use crate::support::{MIB, Rig, get, key, keys, noise, small};

#[test]
fn narrow_range_deletes_write_in_proportion_to_what_they_free() {
    let rig = Rig::with(0, roomy());
    ingest(&rig, 0..20_000, |_| 500);
    let (before, mut starts) = (rig.stats().slow, Vec::from_iter((0..20_000).step_by(5)));
    fastrand::Rng::with_seed(1).shuffle(&mut starts);
    for (round, starts) in (1..).zip(starts[..3000].chunks(100)) {
        starts.iter().for_each(|&start| rig.delete_range(key(start)..key(start + 5)).unwrap());
        rig.settle().unwrap();
        let written = rig.stats().slow.io.written_bytes - before.io.written_bytes;
        assert!(written <= 3 * round * 500 * 500, "{written} bytes after round {round}");
    }
    assert!(rig.stats().slow.used_bytes < before.used_bytes / 2);
    assert_eq!(rig.iter().count(), 5000);
}

#[test]
fn more_range_deletes_than_fit_in_memory_stop_no_write_under_an_old_snapshot() {
    let mut rig = Rig::with(0, small().fast_capacity(2 * MIB));
    ingest(&rig, 0..40_000, |_| 20);
    (0..40_000).step_by(50).for_each(|number| rig.put(key(number), "hot").unwrap());
    let old = rig.snapshot();
    let mut starts = Vec::from_iter((0..40_000).step_by(5));
    fastrand::Rng::with_seed(2).shuffle(&mut starts);
    for &start in &starts {
        rig.delete_range(key(start)..key(start + 4)).unwrap();
        rig.put(key(start + 1), "again").unwrap();
    }
    assert!(range_deletes(&rig) < starts.len() / 2);
    assert_eq!(old.iter().count(), 40_000);
    assert_eq!(old.get(key(50)).unwrap().unwrap(), "hot");
    assert_eq!(old.get(key(51)).unwrap().unwrap(), noise(51, 20));
    drop(old);
    rig.kill();
    let left = (0..40_000).filter(|number| matches!(number % 5, 1 | 4));
    assert!(keys(rig.iter()) == Vec::from_iter(left.map(key)));
    rig.check();
}

#[test]
fn a_snapshot_between_a_range_delete_and_a_later_put_still_sees_the_key_as_deleted() {
    let rig = Rig::with(0, small());
    // One more than is deleted, or the range delete would wait to drop the whole extent.
    ingest(&rig, 0..11, |_| 20);
    let before = rig.snapshot();
    rig.delete_range(key(0)..key(10)).unwrap();
    let between = rig.snapshot();
    rig.put(key(3), "again").unwrap();
    (11..3000).for_each(|start| rig.delete_range(key(start)..key(start + 1)).unwrap());
    rig.settle().unwrap();
    assert!(range_deletes(&rig) < 1000);
    assert_eq!((before.iter().count(), between.iter().count()), (11, 1));
    assert_eq!(get(&rig, key(3)).unwrap(), b"again");
}
