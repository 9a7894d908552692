//! Keys that share long prefixes cost no more reads than others.

use crate::support::{MIB, Rig, get, ingest_all, noise, requests, small};

/// Each of so many `families` has a prefix of its own, and all start alike.
fn key(prefix_len: usize, families: u64, count: u64, number: u64) -> Vec<u8> {
    let family = (number * families / count) as u8;
    let halves = [noise(0, prefix_len / 2), vec![family], noise(family.into(), prefix_len / 2)];
    [halves.concat(), format!("{number:08}").into()].concat()
}

#[test]
fn a_get_reads_one_block_and_an_absent_key_next_to_none() {
    for (prefix_len, families, count) in [(150, 1, 16_000), (3000, 5, 16_000), (30_000, 1, 1200)] {
        let key = |number| key(prefix_len, families, count, number);
        let mut rig = Rig::with(0, small().fast_capacity(16 * MIB).memory(8 * MIB));
        let present = || (0..count).step_by(2);
        ingest_all(&rig, present().map(|number| (key(number), noise(number, 500))));
        let whole = count / 2 * (prefix_len as u64 + 500);
        assert!(prefix_len < 1000 || rig.stats().slow.used_bytes < whole / 2);
        for is_merged in [false, true] {
            if is_merged {
                rig.put(key(2), noise(2, 500)).unwrap();
                rig.demote_all().unwrap();
                rig.compact().unwrap();
            }
            rig.settle().unwrap();
            rig.reopen();
            let (quiet, sample) = (rig.without_heat(), || present().step_by(count as usize / 200));
            let found =
                || sample().for_each(|it| assert_eq!(get(&quiet, key(it)), Some(noise(it, 500))));
            let absent =
                || sample().for_each(|number| assert_eq!(get(&quiet, key(number + 1)), None));
            let scans =
                || sample().for_each(|it| assert_eq!(quiet.range(key(it)..key(it + 2)).count(), 1));
            let reads =
                [requests(&rig, found).1, requests(&rig, absent).1, requests(&rig, scans).1];
            assert!(reads[0] <= 102 && reads[1] <= 2 && reads[2] <= 150, "{prefix_len}: {reads:?}");
        }
        assert_eq!(rig.iter().count() as u64, count / 2);
        rig.check();
    }
}

#[test]
fn a_range_delete_drops_their_extents_without_a_rewrite() {
    let (rig, key) = (Rig::with(0, small().fast_capacity(4 * MIB)), |it| key(1000, 1, 8000, it));
    ingest_all(&rig, (0..8000).map(|number| (key(number), noise(number, 500))));
    let before = rig.stats().slow;
    rig.delete_range(key(1000)..key(7000)).unwrap();
    rig.settle().unwrap();
    let after = rig.stats().slow;
    assert!(after.used_bytes < before.used_bytes / 3);
    assert!(after.io.read_bytes - before.io.read_bytes < before.used_bytes / 10);
}
