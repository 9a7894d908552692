//! A range that is promoted under snapshots brings old versions with it. None may outlive its use.

use thermocline::Snapshot;

use super::owners::{Owners, assert_sound, count_covered, heat, keys_of, options, row_key};
use crate::support::{Rig, get, key};

const OWNER: u64 = 3;

/// Gives a row each of `values` in turn, with a snapshot before those that say so, and covers it.
fn promoted_history(values: &[(bool, Option<&str>)]) -> (Rig, Vec<(Snapshot, Owners)>) {
    let rig = Rig::with(0, options());
    let (mut owners, mut snapshots) = (Owners::ingest(&rig, 0..10), Vec::new());
    for &(is_after_a_snapshot, value) in values {
        snapshots.extend(is_after_a_snapshot.then(|| (rig.snapshot(), owners.clone())));
        match value {
            Some(value) => owners.put(&rig, row_key(OWNER, 0), value),
            None => owners.delete(&rig, row_key(OWNER, 0)),
        }
        rig.demote_all().unwrap();
    }
    snapshots.push((rig.snapshot(), owners));
    heat(&rig, OWNER..OWNER + 1);
    assert_eq!(count_covered(&rig, OWNER..OWNER + 1), 1);
    (rig, snapshots)
}

#[track_caller]
fn assert_unchanged(rig: &Rig, snapshots: &[(Snapshot, Owners)]) {
    for (snapshot, then) in snapshots {
        then.assert_scans(0..10, |keys| snapshot.range(keys));
        assert_eq!(
            snapshot.get(row_key(OWNER, 0)).unwrap().as_deref(),
            then.0.get(&row_key(OWNER, 0)).map(Vec::as_slice)
        );
    }
    assert_sound(rig);
}

#[test]
fn a_copied_tombstone_does_not_come_to_hide_a_later_value() {
    let (rig, snapshots) = promoted_history(&[(true, None), (true, Some("back"))]);
    rig.demote_all().unwrap();
    assert_eq!(get(&rig, row_key(OWNER, 0)).unwrap(), b"back");
    assert_unchanged(&rig, &snapshots);
}

#[test]
fn a_copied_tombstone_does_not_leave_ahead_of_the_copy_above_it() {
    let (rig, snapshots) = promoted_history(&[(true, None), (true, Some("back"))]);
    // Of the rows between its keys, only the versions that snapshots read leave.
    let mut ingest = rig.ingest().unwrap();
    ingest.put(keys_of(OWNER).start, "").unwrap();
    ingest.put(row_key(OWNER, 19), "").unwrap();
    ingest.finish().unwrap();
    rig.demote_all().unwrap();
    assert_eq!(get(&rig, row_key(OWNER, 0)).unwrap(), b"back");
    assert_unchanged(&rig, &snapshots);
}

#[test]
fn a_merge_keeps_the_copies_that_snapshots_read_in_a_covered_range() {
    let (rig, snapshots) = promoted_history(&[(true, None), (true, Some("back"))]);
    // Each promotion adds a run.
    for number in 0..12 {
        rig.put(key(number), "").unwrap();
        rig.demote(key(number)..=key(number)).unwrap();
        (0..3).for_each(|_| assert_eq!(rig.range(key(number)..=key(number)).count(), 1));
        rig.settle().unwrap();
    }
    assert!(rig.stats().migration.fast_merges >= 3);
    assert_eq!(count_covered(&rig, OWNER..OWNER + 1), 1);
    assert_unchanged(&rig, &snapshots);
}

#[test]
fn a_copy_without_the_versions_that_nobody_reads_is_not_damage() {
    let (rig, snapshots) = promoted_history(&[(true, Some("unread")), (false, Some("latest"))]);
    assert_eq!(rig.stats().slow.records, 202);
    assert_unchanged(&rig, &snapshots);
}

#[test]
fn an_old_copy_whose_original_has_been_merged_away_is_not_damage() {
    let (rig, mut snapshots) = promoted_history(&[(true, None)]);
    snapshots.remove(0);
    rig.compact().unwrap();
    assert_eq!((rig.stats().slow.records, count_covered(&rig, OWNER..OWNER + 1)), (199, 1));
    assert_unchanged(&rig, &snapshots);
}

#[test]
fn a_range_that_is_demoted_while_its_extension_waits_comes_back_with_its_rows() {
    let rig = Rig::with(0, options());
    let mut owners = Owners::ingest(&rig, 0..10);
    owners.delete(&rig, row_key(OWNER, 19));
    rig.demote_all().unwrap();
    rig.promote(row_key(OWNER, 0)..row_key(OWNER, 18) + "+").unwrap();
    // All that this finds is in the covered part, but it has to look beyond.
    assert_eq!(rig.range(row_key(OWNER, 0)..row_key(OWNER, 99)).count(), 19);
    rig.demote_all().unwrap();
    rig.settle().unwrap();
    assert!(rig.is_covered(row_key(OWNER, 0)..row_key(OWNER, 99)).unwrap());
    assert_unchanged(&rig, &[(rig.snapshot(), owners)]);
}

#[test]
fn a_promoted_record_that_is_overwritten_stays_for_a_snapshot() {
    let rig = Rig::with(0, options());
    let owners = Owners::ingest(&rig, 0..10);
    rig.promote(keys_of(OWNER)).unwrap();
    let snapshot = rig.snapshot();
    rig.put(row_key(OWNER, 0), "new").unwrap();
    assert_eq!(count_covered(&rig, OWNER..OWNER + 1), 1);
    assert_unchanged(&rig, &[(snapshot, owners)]);
}
