use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use super::*;
use crate::engines::{Contender, Resources};
use crate::process::MIB;

const RECORDS: u32 = 5000;

fn with_store(contender: Contender, test: impl FnOnce(Store<'_>)) {
    // Direct I/O needs a real disk, which the usual place for temporary files may not be.
    let directory = tempfile::tempdir_in("/var/tmp").unwrap();
    let (fast, fast_bytes, memory, value_len) = (directory.path(), 64 * MIB, 4 * MIB, 100);
    let resources = Resources { fast, fast_bytes, slow: None, memory, value_len };
    let engine = contender.open(resources).unwrap();
    test(Store::new(&*engine, Values::halving(value_len), RECORDS));
}

#[test]
fn a_time_limit_ends_a_phase_but_not_the_load() {
    with_store(Contender::BfTree, |store| {
        let store = store.with_time_limit(Duration::ZERO);
        store.load().unwrap();
        assert_eq!(store.client().newest(), RECORDS - 1);

        let calls = AtomicU32::new(0);
        let slow_call = |_: &mut Client<'_>| {
            calls.fetch_add(1, Ordering::Relaxed);
            std::thread::sleep(Duration::from_millis(1));
            Ok(())
        };
        let rate = store.rate(1, RECORDS, slow_call).unwrap();
        assert!(calls.into_inner() < 100 && rate <= 1000.0, "{rate}");
        assert!(store.client().scan_everything().unwrap() > 0.0);
    });
}

#[test]
fn bf_tree_leaves_out_the_end_of_a_scan() {
    with_store(Contender::BfTree, |store| {
        let numbers = Vec::from_iter(0..u64::from(RECORDS));
        // Rebound, since the keys live for less time than the engine.
        let store =
            Store::new(store.engine, store.values, RECORDS).with_keys(Keys::Numbered(&numbers));
        store.load().unwrap();
        store.client().scan_all(100..200).expect("record 200 is the bound");
    });
}
