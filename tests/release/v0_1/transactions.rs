//! Snapshots and transactions.

use std::time::UNIX_EPOCH;

use thermocline::Error;

use super::{keys, some, store};

/// For a reader that sees `a` in the default keyspace, and `b` in the other.
macro_rules! assert_reads {
    ($reader:ident, $other:expr) => {
        assert_eq!(
            [$reader.get("a").unwrap(), $reader.get_in($other, "b").unwrap()],
            [some("1"), some("2")]
        );
        assert_eq!($reader.multi_get(&["a", "b"]).unwrap(), [some("1"), None]);
        assert_eq!($reader.multi_get_in($other, &["a", "b"]).unwrap(), [None, some("2")]);
        assert!(
            $reader.contains_key("a").unwrap() && !$reader.contains_key_in($other, "a").unwrap()
        );
        let scans =
            [$reader.iter(), $reader.prefix("a"), $reader.range(..), $reader.range_in($other, ..)];
        assert_eq!(scans.map(keys), ["a", "a", "a", "b"]);
    };
}

#[test]
fn a_transaction_reads_its_writes_and_a_snapshot_keeps_them() {
    let (_directory, db) = store();
    let (other, mut transaction) = (db.create_keyspace("other").unwrap(), db.transaction());
    for key in ["x", "y", "z"] {
        transaction.put(key, "");
        transaction.put_in(&other, key, "");
    }
    transaction.delete("x");
    transaction.delete_in(&other, "x");
    transaction.delete_range("y".."z");
    transaction.delete_range_in(&other, "y".."z");
    transaction.put_until("z", "", UNIX_EPOCH);
    transaction.put_until_in(&other, "z", "", UNIX_EPOCH);
    transaction.put("a", "1");
    transaction.put_in(&other, "b", "2");
    assert_reads!(transaction, &other);
    transaction.commit().unwrap();

    let snapshot = db.snapshot();
    db.delete("a").unwrap();
    assert_reads!(snapshot, &other);
}

#[test]
fn a_conflict_is_reported_or_retried() {
    let (_directory, db) = store();
    let mut transaction = db.transaction();
    transaction.get("k").unwrap();
    transaction.put("k", "late");
    db.put("k", "first").unwrap();
    assert!(matches!(transaction.commit(), Err(Error::Conflict)));

    let before = db.transact(|transaction| {
        let before = transaction.get("k")?;
        transaction.put("k", "second");
        Ok::<_, Box<dyn std::error::Error + Send + Sync>>(before)
    });
    assert_eq!([before.unwrap(), db.get("k").unwrap()], [some("first"), some("second")]);
}
