//! Misuse of a transaction is a typed error, and applies nothing.

use thermocline::{Db, Error, Keyspace, MAX_KEY_LEN, Transaction};

use super::stocked;
use crate::support::{MIB, get, keys, small};

/// The error of a commit that has `misuse` after a sound write, which must not be applied.
#[track_caller]
fn refusal(db: &Db, misuse: impl FnOnce(&mut Transaction)) -> Error {
    let mut tx = db.transaction();
    tx.put("sound", "");
    misuse(&mut tx);
    let error = tx.commit().unwrap_err();
    assert_eq!(get(db, "sound"), None);
    error
}

#[track_caller]
fn assert_unusable(db: &Db, keyspace: &Keyspace) {
    let tx = db.transaction();
    let errors = [
        tx.get_in(keyspace, "b").unwrap_err(),
        tx.multi_get_in(keyspace, &["b"]).unwrap_err(),
        tx.contains_key_in(keyspace, "b").unwrap_err(),
        tx.range_in(keyspace, ..).next().unwrap().unwrap_err(),
        refusal(db, |tx| tx.put_in(keyspace, "b", "")),
        refusal(db, |tx| tx.delete_in(keyspace, "b")),
        refusal(db, |tx| tx.delete_range_in(keyspace, ..)),
    ];
    assert!(errors.iter().all(|error| matches!(error, Error::NoKeyspace { .. })), "{errors:?}");
}

#[test]
fn a_handle_from_another_store_is_refused() {
    let (ours, theirs) = (stocked(), stocked());
    let [namesake, foreign] = [&ours, &theirs].map(|rig| rig.create_keyspace("same").unwrap());
    assert_unusable(&ours, &foreign);
    assert_unusable(&ours, &theirs);
    assert!(keys(namesake.iter().chain(foreign.iter())).is_empty());
    assert_eq!([&ours, &theirs].map(|rig| keys(rig.iter()).len()), [4; 2]);
}

#[test]
fn a_dropped_keyspace_is_refused_even_once_its_name_is_taken_again() {
    let rig = stocked();
    let dropped = rig.create_keyspace("name").unwrap();
    rig.drop_keyspace("name").unwrap();
    let successor = rig.create_keyspace("name").unwrap();
    assert_unusable(&rig, &dropped);
    assert!(matches!(dropped.compare_and_swap("b", None, None), Err(Error::NoKeyspace { .. })));
    assert!(keys(successor.iter()).is_empty());
}

#[test]
fn a_write_to_a_keyspace_that_is_dropped_before_the_commit_is_refused() {
    let rig = stocked();
    let doomed = rig.create_keyspace("doomed").unwrap();
    let error = refusal(&rig, |tx| {
        tx.put_in(&doomed, "b", "");
        rig.drop_keyspace("doomed").unwrap();
    });
    assert!(matches!(error, Error::NoKeyspace { .. }), "{error}");
}

#[test]
fn a_read_only_store_lets_a_transaction_read_and_not_write() {
    let mut rig = stocked();
    rig.options = small().read_only(true);
    rig.reopen();
    assert_eq!(rig.transact(|tx| tx.get("d")).unwrap(), Some("old".into()));
    let errors = [
        refusal(&rig, |tx| drop(tx.get("d"))),
        refusal(&rig, |tx| tx.delete_range(..)),
        rig.compare_and_swap("d", Some(b"old"), None).unwrap_err(),
    ];
    assert!(errors.iter().all(|error| matches!(error, Error::ReadOnly { .. })), "{errors:?}");
}

#[test]
fn an_oversized_write_fails_the_commit() {
    let rig = stocked();
    let error = refusal(&rig, |tx| tx.put(vec![0; MAX_KEY_LEN + 1], ""));
    assert!(matches!(error, Error::KeyTooLarge { .. }), "{error}");
    let error = refusal(&rig, |tx| (0..8).for_each(|n| tx.put([n], vec![0; MIB as usize / 16])));
    assert!(matches!(error, Error::WriteTooLarge { .. }), "{error}");
}

#[test]
fn a_write_through_a_foreign_handle_is_not_read_back_as_an_own_write() {
    let (ours, theirs) = (stocked(), stocked());
    let mut tx = ours.transaction();
    tx.delete_range_in(&theirs, ..);
    tx.put_in(&theirs, "b", "foreign");
    assert_eq!(tx.multi_get(&["b", "d"]).unwrap(), [Some("old".into()), Some("old".into())]);
}
