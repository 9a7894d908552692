//! Transactions: what they see, when they conflict, and how they refuse misuse.

mod conflicts;
mod harmless;
mod misuse;
mod own_writes;
mod retries;
mod starvation;

use thermocline::{Db, Error, Transaction};

use crate::support::{Rig, get, load};

/// Holds `b`, `d` and `f` on the slow tier, and `h` on the fast one. Each has the value `old`.
fn stocked() -> Rig {
    let rig = Rig::new();
    stock(&rig);
    rig
}

fn stock(db: &Db) {
    ["b", "d", "f"].iter().for_each(|key| db.put(key, "old").unwrap());
    db.demote_all().unwrap();
    db.put("h", "old").unwrap();
}

/// Sends everything to the slow tier and through a merge, by writing keys that start with `key`.
fn merge_everything(db: &Db) {
    let before = db.stats().migration.merges;
    for round in 0..24 {
        load(db, round..round + 1);
        db.demote_all().unwrap();
        db.settle().unwrap();
    }
    assert!(db.stats().migration.merges > before);
}

/// Commits with one more write, which must be applied exactly if there is no conflict.
#[track_caller]
fn conflicts(db: &Db, mut tx: Transaction) -> bool {
    db.delete("~outcome").unwrap();
    tx.put("~outcome", "");
    let outcome = tx.commit();
    assert!(matches!(outcome, Ok(()) | Err(Error::Conflict)), "{outcome:?}");
    assert_eq!(get(db, "~outcome").is_some(), outcome.is_ok());
    outcome.is_err()
}
