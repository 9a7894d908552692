//! Values at the sizes where a length field, a block or a segment runs out.

use thermocline::{Batch, Error, Hhdi, Tier};

use super::support::{Ending, Ledger, assert_undamaged};
use crate::support::{MIB, Rig, get, key, noise, small, tier, value};

const LARGEST: usize = MIB as usize / 4;
/// Segments are 16 KiB here.
const SIZES: [usize; 6] = [0, 16_384, 20_000, 65_535, 65_536, LARGEST];

#[test]
fn values_of_awkward_sizes_survive_crashes_demotion_recompression_and_promotion() {
    for ending in Ending::ALL {
        for make in [noise, value] {
            let (mut rig, mut ledger) = (Rig::new(), Ledger::default());
            for (number, len) in (0..).zip(SIZES) {
                ledger.put(&rig, number, make(number, len));
                ending.end_and_reopen(&mut rig);
                ledger.verify(&rig);
            }
            rig.demote_all().unwrap();
            ending.end_and_reopen(&mut rig);
            ledger.load(&rig, 10..11, 0);
            rig.demote_all().unwrap();
            rig.settle().unwrap();
            assert!(rig.stats().slow.gzip_bytes > 0);
            ledger.verify(&rig);
            rig.settle().unwrap();
            assert!(rig.stats().migration.promoted > 0);
            ending.end_and_reopen(&mut rig);
            ledger.verify(&rig);
            rig.close();
            assert_undamaged(&rig.simulation);
        }
    }
}

#[test]
fn values_of_awkward_sizes_leave_a_filling_tier_by_themselves() {
    // Under HHDI age outweighs size, so the first of every size leaves.
    let (mut rig, mut ledger) = (Rig::with(0, small().policy(Hhdi::new())), Ledger::default());
    for (number, len) in (0..60).zip(SIZES.into_iter().cycle()) {
        ledger.put(&rig, number, noise(number, len));
    }
    assert!((1..6).all(|number| tier(&rig, key(number)) == Some(Tier::Slow)));
    rig.kill();
    ledger.verify(&rig);
}

#[test]
fn an_unsynced_value_of_any_size_is_whole_or_undone_after_power_loss() {
    for (seed, len) in (0..48).zip(SIZES.into_iter().cycle()) {
        let mut rig = Rig::with(seed, small());
        rig.put("k", "old").unwrap();
        rig.sync().unwrap();
        rig.put("k", noise(seed, len)).unwrap();
        rig.cut_power();
        let found = get(&rig, "k").unwrap();
        assert!(found == b"old" || found == noise(seed, len), "seed {seed}");
    }
}

#[test]
fn one_byte_over_the_limit_is_refused_even_if_it_would_compress_and_leaves_no_trace() {
    let mut rig = Rig::new();
    rig.put("k", "old").unwrap();
    let mut batch = Batch::new();
    batch.put("k", vec![0; LARGEST]);
    batch.put("", "1");
    for refused in [rig.put("k", vec![0; LARGEST + 1]), rig.write(batch)] {
        assert!(matches!(refused, Err(Error::WriteTooLarge { len: 262_145, .. })), "{refused:?}");
    }
    rig.kill();
    assert_eq!((get(&rig, "k"), rig.iter().count()), (Some(b"old".to_vec()), 1));
}
