//! Background work on the slow tier goes in small pieces while anybody reads it.

use thermocline::{Db, Options};

use crate::support::{KIB, MIB, Rig, get, key, noise};

const VALUE_LEN: usize = 64 * KIB as usize;
/// Two runs of 3 MiB, which one extent could hold.
const RECORDS: u64 = 96;

/// The slow tier's reads and writes in a merge of two runs, after `read`.
fn requests_of_a_merge_after(read: fn(&Db)) -> (u64, u64) {
    let rig = Rig::with(0, Options::new().fast_capacity(16 * MIB).memory(512 * MIB));
    for run in 0..2 {
        let mut ingest = rig.ingest().unwrap();
        for number in (run..RECORDS).step_by(2) {
            ingest.put(key(number), noise(number, VALUE_LEN)).unwrap();
        }
        ingest.finish().unwrap();
    }
    read(&rig);
    let before = rig.stats().slow.io;
    rig.compact().unwrap();
    let after = rig.stats().slow.io;
    let intact = (0..RECORDS).filter(|&n| get(&rig, key(n)) == Some(noise(n, VALUE_LEN)));
    assert_eq!(intact.count() as u64, RECORDS);
    (after.reads - before.reads, after.writes - before.writes)
}

#[test]
fn a_merge_is_cut_into_mebibytes_after_a_get_or_a_scan_and_not_otherwise() {
    let (reads, writes) = requests_of_a_merge_after(|_| ());
    assert_eq!(reads, 2);
    let after_get = requests_of_a_merge_after(|db| drop(db.without_heat().get(key(7))));
    let after_scan = requests_of_a_merge_after(|db| drop(db.without_heat().iter().next()));
    // A little over 6 MiB is written in seven pieces, not two.
    assert_eq!([after_get, after_scan], [(8, writes + 5); 2]);
}
