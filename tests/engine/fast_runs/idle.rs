//! What is left alone costs nothing.

use thermocline::internals::Worker;

use super::table::{ROWS, Table, churn};
use crate::support::{Rig, get, key, noise, policies, requests, small};

#[test]
fn a_settled_store_has_no_work_and_does_no_io() {
    for policy in policies() {
        let rig = Rig::with(0, small().policy(policy));
        let mut table = Table::layered(&rig, &rig);
        (0..ROWS).for_each(|number| drop(get(&rig, key(number))));
        table.delete_range(&rig, 10..15);
        churn(&rig);
        rig.settle().unwrap();
        assert!(rig.stats().fast.runs > 0);
        let rest = || (0..20).for_each(|_| assert!(!Worker::ALL.iter().any(|&it| rig.step(it))));
        assert_eq!(requests(&rig, rest), (0, 0, 0));
    }
}

#[test]
fn an_idle_iterator_holds_no_space_on_the_fast_tier() {
    let rig = Rig::new();
    let (table, other) = (Table::spilled(&rig, &rig), rig.create_keyspace("other").unwrap());
    // Each stops in another set of fast runs. Together those are more than the tier.
    let mut scans = Vec::new();
    for round in 0..5 {
        for number in 0..4000 {
            other.put(key(number), noise(round + number, 100)).unwrap();
            if number % 200 == 0 {
                rig.settle().unwrap();
            }
        }
        assert!(rig.stats().fast.run_bytes > rig.stats().fast.capacity / 3);
        let mut scan = rig.iter();
        let first = scan.next().unwrap();
        scans.push([first].into_iter().chain(scan));
        rig.demote_all().unwrap();
        assert_eq!(rig.stats().fast.run_bytes, 0);
    }
    scans.into_iter().for_each(|scan| table.assert_scan(0..ROWS, scan));
}
