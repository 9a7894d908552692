//! Reading and writing records.

use std::ops::Bound;
use std::time::UNIX_EPOCH;

use thermocline::{Batch, Db, Prefix};

use super::{keys, some, store};

#[test]
fn a_key_is_written_swapped_and_deleted() {
    let (_directory, db) = store();
    db.put("k", "1").unwrap();
    assert_eq!(db.compare_and_swap("k", None, Some(b"2")).unwrap(), Err(some("1")));
    assert_eq!(db.compare_and_swap("k", Some(b"1"), Some(b"2")).unwrap(), Ok(()));
    assert_eq!(db.get("k").unwrap(), some("2"));
    db.delete("k").unwrap();
    db.sync().unwrap();
    assert!(!db.contains_key("k").unwrap());
}

#[test]
fn every_kind_of_range_is_scanned() {
    let (_directory, db) = store();
    ["a", "b", "c"].iter().for_each(|key| db.put(key, "").unwrap());
    let Prefix(b) = Prefix("b");
    assert_eq!([db.range("a"..b), db.range(..b)].map(keys), ["a", "a"]);
    assert_eq!([db.range("a"..=b), db.range(..=b)].map(keys), ["ab", "ab"]);
    assert_eq!(
        [db.range(b..), db.range((Bound::Excluded("a"), Bound::Unbounded))].map(keys),
        ["bc", "bc"]
    );
    assert_eq!([db.range(Prefix(b)), db.prefix(b), db.range(..)].map(keys), ["b", "b", "abc"]);
    assert_eq!(keys(db.iter().rev()), "cba");
    db.delete_range(b..).unwrap();
    assert_eq!(db.iter().keys().next_back().transpose().unwrap(), some("a"));
}

#[test]
fn a_batch_spans_keyspaces() {
    let (_directory, db) = store();
    let (other, mut batch) = (db.create_keyspace("other").unwrap(), Batch::new());
    assert!(batch.is_empty());
    for key in ["a", "b", "c", "d"] {
        batch.put(key, "");
        batch.put_in(&other, key, "");
    }
    assert_eq!(batch.len(), 8);
    db.write(&batch).unwrap();
    batch.delete("a");
    batch.delete_range("b".."c");
    batch.put_until("c", "", UNIX_EPOCH);
    batch.delete_in(&other, "d");
    batch.delete_range_in(&other, "b".."c");
    batch.put_until_in(&other, "c", "", UNIX_EPOCH);
    db.write(batch).unwrap();
    assert_eq!([db.iter(), other.iter()].map(keys), ["d", "a"]);
}

#[test]
fn a_backup_has_the_keyspaces() {
    let ((_directory, db), copy) = (store(), tempfile::tempdir().unwrap());
    for name in ["b", "a", "c"] {
        db.create_keyspace(name).unwrap().put("k", name).unwrap();
    }
    assert_eq!(["c", "c"].map(|name| db.drop_keyspace(name).unwrap()), [true, false]);
    db.backup(&copy).unwrap();

    let db = Db::open(&copy).unwrap();
    assert_eq!(db.keyspaces().iter().map(|it| it.name()).collect::<Vec<_>>(), ["a", "b"]);
    assert_eq!(db.keyspace("a").unwrap().get("k").unwrap(), some("a"));
    assert_eq!(db.name(), "");
}
