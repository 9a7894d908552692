//! `transact` beside writers that would make it conflict for ever.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, sleep};
use std::time::Duration;

use thermocline::{Batch, Bytes, Db, Error, Result, Transaction};

use crate::support::{Rig, get, key};

/// As the documentation promises.
const MOST_ATTEMPTS: u64 = 9;
const WORK: Duration = Duration::from_millis(20);

/// Runs `work` while another thread repeats `write`, which it has done once by then.
fn beside<T>(db: &Db, write: impl Fn(&Db) -> Result<()> + Sync, work: impl FnOnce() -> T) -> T {
    let is_over = AtomicBool::new(false);
    write(db).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Ordering::Relaxed) {
                write(db).unwrap();
                sleep(Duration::from_micros(200));
            }
        });
        let outcome = catch_unwind(AssertUnwindSafe(work));
        is_over.store(true, Ordering::Relaxed);
        outcome.unwrap()
    })
}

/// Commits `body`, which is told the number of the attempt, in `most` attempts or fewer.
fn commit_within(db: &Db, most: u64, mut body: impl FnMut(&mut Transaction, u64) -> Result<()>) {
    let mut attempts = 0;
    let outcome = db.transact(|tx| {
        attempts += 1;
        assert!(attempts <= most, "it is starved");
        tx.put("outcome", "");
        body(tx, attempts)
    });
    outcome.unwrap();
}

/// Has two attempts of this `length` conflict, and runs `body` in the rest, which have claims.
/// Returns how many of those there were.
fn starved(
    db: &Db,
    length: Duration,
    mut body: impl FnMut(&mut Transaction, u64) -> Result<()>,
) -> u64 {
    let (mut claimed, bait) = (0, format!("bait {:?}", thread::current().id()));
    commit_within(db, MOST_ATTEMPTS, |tx, attempt| {
        if attempt <= 2 {
            tx.get(&bait)?;
            sleep(length);
            return db.put(&bait, "");
        }
        claimed += 1;
        body(tx, claimed)
    });
    claimed
}

fn number(value: Option<Bytes>) -> u64 {
    value.map_or(0, |bytes| u64::from_le_bytes(bytes[..].try_into().unwrap()))
}

fn increment(tx: &mut Transaction, work: Duration) -> Result<()> {
    let count = number(tx.get("k")?);
    sleep(work);
    tx.put("k", (count + 1).to_le_bytes());
    Ok(())
}

fn put_all(db: &Db, keys: impl IntoIterator<Item = impl AsRef<[u8]>>, value: &str) -> Result<()> {
    let mut batch = Batch::new();
    keys.into_iter().for_each(|key| batch.put(key, value));
    db.write(batch)
}

#[test]
fn a_slow_transaction_commits_beside_a_rival_of_any_kind() {
    let rivals: [fn(&Db) -> Result<()>; 7] = [
        |db| db.put("k", ""),
        |db| db.delete("k"),
        |db| put_all(db, ["j", "k"], ""),
        |db| db.delete_range("a".."z"),
        |db| db.transact(|tx| increment(tx, Duration::ZERO)),
        |db| db.compare_and_swap("k", db.get("k")?.as_deref(), Some(b"")).map(drop),
        |db| {
            let mut ingest = db.ingest()?;
            ingest.put("k", "")?;
            ingest.finish()
        },
    ];
    for rival in rivals {
        let rig = Rig::new();
        let work = || commit_within(&rig, MOST_ATTEMPTS, |tx, _| tx.get("k").map(|_| sleep(WORK)));
        beside(&rig, rival, work);
    }
}

#[test]
fn it_commits_whatever_it_reads_and_however_late() {
    let reads: [fn(&Transaction, u64) -> Result<()>; 5] = [
        |tx, attempt| tx.get(key(attempt)).map(drop),
        |tx, attempt| tx.contains_key(key(attempt)).map(drop),
        |tx, attempt| tx.multi_get(&[key(0), key(attempt)]).map(drop),
        |tx, attempt| tx.range(key(attempt)..).next().unwrap().map(drop),
        |tx, _| tx.prefix("key").rev().try_for_each(|record| record.map(drop)),
    ];
    let rig = Rig::new();
    let work = || {
        for read in reads {
            commit_within(&rig, MOST_ATTEMPTS, |tx, attempt| {
                sleep(WORK / 2);
                read(tx, attempt).map(|()| sleep(WORK / 2))
            });
        }
    };
    beside(&rig, |db| put_all(db, (0..=MOST_ATTEMPTS).map(key), ""), work);
}

#[test]
fn several_that_starve_at_once_all_commit_and_lose_no_update() {
    const THREADS: u64 = 12;
    let rig = Rig::new();
    let rewrite =
        |db: &Db| db.transact(|tx| tx.get("k").map(|it| tx.put("k", number(it).to_le_bytes())));
    let add_one = || commit_within(&rig, MOST_ATTEMPTS + THREADS, |tx, _| increment(tx, WORK / 2));
    beside(&rig, rewrite, || {
        thread::scope(|scope| {
            (0..THREADS).for_each(|_| _ = scope.spawn(|| (add_one(), add_one())))
        });
    });
    assert_eq!(number(rig.get("k").unwrap()), 2 * THREADS);
}

#[test]
fn a_closure_that_outlasts_its_allowance_is_given_more() {
    let rig = Rig::new();
    let work = || starved(&rig, WORK / 2, |tx, _| tx.get("k").map(|_| sleep(20 * WORK)));
    assert!(beside(&rig, |db| db.put("k", ""), work) <= 3);
}

/// A writer that had waited would have used up the allowance, and let the rival through.
#[test]
fn a_claim_holds_up_only_the_writers_of_what_was_read() {
    let rig = Rig::new();
    put_all(&rig, ["queue/1", "queue/2"], "").unwrap();
    let others = || {
        put_all(&rig, ["j", "l", "queue/2", "queue/3"], "").unwrap();
        assert!(get(&rig, "k").is_some());
        starved(&rig, WORK / 2, |tx, _| tx.get("k").map(drop));
    };
    let body = |tx: &mut Transaction, _| {
        tx.get("k")?;
        tx.prefix("queue/").next().unwrap()?;
        thread::scope(|scope| _ = scope.spawn(others));
        sleep(WORK);
        Ok(())
    };
    assert_eq!(beside(&rig, |db| db.put("k", ""), || starved(&rig, 25 * WORK, body)), 1);
}

#[test]
fn a_closure_may_write_what_it_has_claimed_in_any_way_and_only_conflicts() {
    let writes: [fn(&Db); 4] = [
        |db| db.put("k", [0; 8]).unwrap(),
        |db| _ = starved(db, WORK / 2, |tx, _| increment(tx, Duration::ZERO)),
        |db| thread::scope(|scope| _ = scope.spawn(|| db.delete_range(..).unwrap())),
        |db| {
            let nested = || starved(db, WORK / 2, |tx, _| increment(tx, Duration::ZERO));
            thread::scope(|scope| _ = scope.spawn(nested));
        },
    ];
    let rig = Rig::new();
    for write in writes {
        let body = |tx: &mut Transaction, attempt| {
            tx.get("k")?;
            (attempt == 1).then(|| write(&rig));
            Ok(())
        };
        assert_eq!(starved(&rig, WORK / 2, body), 2);
    }
}

#[test]
fn writers_go_on_after_a_closure_with_a_claim_panics() {
    let rig = Rig::new();
    let panics = || starved(&rig, WORK / 2, |tx, _| panic!("{:?}", tx.iter().count()));
    beside(&rig, |db| db.put("k", ""), || assert!(catch_unwind(AssertUnwindSafe(panics)).is_err()));
    assert_eq!(get(&rig, "outcome"), None);
}

#[test]
fn an_attempt_with_a_claim_reads_one_state() {
    let writes: [fn(&Db) -> Result<()>; 3] = [
        |db| put_all(db, ["a", "b"], "new"),
        |db| db.delete_range("a"..="b"),
        |db| {
            let mut ingest = db.ingest()?;
            ["a", "b"].into_iter().try_for_each(|key| ingest.put(key, "new"))?;
            ingest.finish()
        },
    ];
    let rig = Rig::new();
    for write in writes {
        put_all(&rig, ["a", "b"], "old").unwrap();
        let body = |tx: &mut Transaction, attempt| {
            let a = tx.get("a")?;
            (attempt == 1).then(|| write(&rig)).transpose()?;
            assert_eq!(tx.get("b")?, a);
            Ok(())
        };
        assert_eq!(starved(&rig, WORK / 2, body), 2);
    }
}

#[test]
fn a_transaction_that_is_taken_out_of_its_closure_still_conflicts() {
    let (rig, mut taken) = (Rig::new(), None);
    starved(&rig, WORK / 2, |tx, _| {
        tx.get("a")?;
        taken = Some(std::mem::replace(tx, rig.transaction()));
        Ok(())
    });
    put_all(&rig, ["a", "b"], "new").unwrap();
    let taken = taken.unwrap();
    assert_eq!(taken.get("b").unwrap(), None);
    assert!(matches!(taken.commit(), Err(Error::Conflict)));
}
