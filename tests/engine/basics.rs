//! The API on real files.

use std::ops::Bound;

use thermocline::{
    Batch, Bytes, Db, Error, Ingest, Iter, Keys, Keyspace, Options, Snapshot, Stats, Tier,
    Transaction,
};

use crate::support::{MIB, assert_loaded, get, keys, load, small, tier};

#[test]
fn handles_can_be_shared_between_threads() {
    fn shareable<T: Clone + Send + Sync + 'static>() {}
    fn sendable<T: Send + 'static>() {}
    shareable::<(Db, Keyspace, Snapshot, Batch, Options, Stats)>();
    sendable::<(Iter, Keys, Transaction, Ingest)>();
    shareable::<std::sync::Arc<Error>>();
}

#[test]
fn an_empty_value_is_a_value_on_both_tiers() {
    let directory = tempfile::tempdir().unwrap();
    let db = Db::open(&directory).unwrap();
    db.put("", "").unwrap();
    assert_eq!(db.multi_get(&["", "absent"]).unwrap(), [Some(Bytes::new()), None]);
    db.demote_all().unwrap();
    drop(db);
    let db = Db::open(&directory).unwrap();
    assert_eq!(tier(&db, ""), Some(Tier::Slow));
    assert_eq!(get(&db, ""), Some(Vec::new()));
}

#[test]
fn the_last_write_of_a_key_in_a_batch_wins() {
    let directory = tempfile::tempdir().unwrap();
    let mut batch = Batch::new();
    batch.put("a", "1");
    batch.put("a", "2");
    batch.put("b", "1");
    batch.delete("b");
    Db::open(&directory).unwrap().write(batch).unwrap();
    let db = Db::open(&directory).unwrap();
    assert_eq!((get(&db, "a"), get(&db, "b")), (Some(b"2".to_vec()), None));
}

#[test]
fn ranges_take_every_kind_of_bound_across_both_tiers() {
    let directory = tempfile::tempdir().unwrap();
    let db = Db::open(&directory).unwrap();
    ["a", "c"].iter().for_each(|key| db.put(key, "cold").unwrap());
    db.demote_all().unwrap();
    ["b", "d"].iter().for_each(|key| db.put(key, "hot").unwrap());
    assert_eq!(keys(db.range("b".."d")), ["b", "c"]);
    assert_eq!(keys(db.range(..="c").rev()), ["c", "b", "a"]);
    assert_eq!(keys(db.range((Bound::Excluded("a"), Bound::Unbounded))), ["b", "c", "d"]);
    assert_eq!(keys(db.range("d".."a")), [""; 0]);
}

#[test]
fn tiers_elsewhere_are_linked_so_that_the_directory_alone_reopens_them() {
    let root = tempfile::tempdir().unwrap();
    let [fast, slow, data] = ["ssd", "hdd", "deep/data"].map(|name| root.path().join(name));
    let db = small().fast_tier(&fast, MIB).slow_tier(&slow, 16 * MIB).open(&data).unwrap();
    load(&db, 0..5000);
    drop(db);
    assert_eq!(data.join("slow.tier").read_link().unwrap(), slow);
    assert!(fast.metadata().unwrap().len() <= MIB);

    let db = Db::open(&data).unwrap();
    assert_eq!((db.stats().fast.capacity, db.stats().slow.capacity), (MIB, Some(16 * MIB)));
    assert_loaded(&db, 0..5000);
}

#[test]
fn a_store_that_is_opened_for_each_write_stays_small() {
    let directory = tempfile::tempdir().unwrap();
    let options = Options::new().fast_capacity(64 * MIB).memory(2 * MIB);
    (0..150).for_each(|number| load(&options.open(&directory).unwrap(), number..number + 1));
    let db = options.open(&directory).unwrap();
    assert!(db.stats().fast.size_bytes < 4 * MIB, "{} bytes", db.stats().fast.size_bytes);
    assert_loaded(&db, 0..150);
}
