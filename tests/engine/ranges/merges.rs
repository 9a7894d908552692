//! Scans that keep paying for several slow runs have them merged.

use super::owners::{OWNERS, Owners, cold, options, row_key};
use crate::support::{Rig, noise};

#[test]
fn cold_short_scans_settle_at_little_more_than_one_read() {
    let mut rig = Rig::with(0, options());
    let mut owners = Owners::ingest(&rig, 0..OWNERS);
    // Each run has a row of every owner, and is too unlike the others in size to be merged for that.
    for (row, len) in [(100, 300), (101, 10)] {
        let mut ingest = rig.ingest().unwrap();
        for (key, value) in (0..OWNERS).map(|owner| (row_key(owner, row), noise(owner, len))) {
            ingest.put(&key, &value).unwrap();
            owners.0.insert(key, value);
        }
        ingest.finish().unwrap();
        rig.settle().unwrap();
    }
    assert_eq!(rig.stats().slow.runs, 3);
    // Each owner is scanned forward and back.
    let per_scan = |rig: &Rig| owners.cost_of(rig, cold()) as f64 / 200.0;
    rig.reopen();
    owners.cost_of(&rig, 0..3);
    rig.settle().unwrap();
    assert_eq!(rig.stats().slow.runs, 3, "a few scans do not repay a merge");

    let mut costs = Vec::new();
    for _ in 0..4 {
        costs.push(per_scan(&rig));
        rig.settle().unwrap();
    }
    assert!(costs[0] > 2.0 && costs[3] <= 1.5, "{costs:?}");
}
