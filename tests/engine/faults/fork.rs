//! The process forks while a store is open.

#![allow(unsafe_code, reason = "forking")]

use std::io::{Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{fs, io, thread};

use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, Pid, alarm, fork};
use thermocline::{Batch, Db, Error, Placement, Result};

use super::support::{child, tree};
use crate::support::{Clock, assert_loaded, key, load, noise, small};

/// The child runs `body`, and is ended if it hangs.
fn in_fork(body: impl FnOnce()) -> Pid {
    // SAFETY: each test has a process to itself, and the allocator is safe after a fork.
    match unsafe { fork() }.unwrap() {
        ForkResult::Parent { child } => child,
        ForkResult::Child => {
            alarm::set(60);
            let has_failed = catch_unwind(AssertUnwindSafe(body)).is_err();
            // SAFETY: it only ends the process.
            unsafe { nix::libc::_exit(has_failed.into()) }
        }
    }
}

#[track_caller]
fn assert_succeeds(child: Pid) {
    assert_eq!(waitpid(child, None).unwrap(), WaitStatus::Exited(child, 0));
}

fn on_both_tiers(db: Db) -> Db {
    load(&db, 0..300);
    db.demote_all().unwrap();
    load(&db, 300..400);
    db.settle().unwrap();
    db
}

/// One of every kind, each in the middle of its work.
fn handles(db: &Db) -> impl Sized + use<> {
    let (mut iter, mut transaction, mut ingest) =
        (db.iter(), db.transaction(), db.ingest().unwrap());
    iter.next().unwrap().unwrap();
    transaction.put("k", "v");
    (0..4).for_each(|number| ingest.put(key(number), noise(number, 60_000)).unwrap());
    (db.create_keyspace("other").unwrap(), db.snapshot(), iter, transaction, ingest)
}

fn is_locked(directory: &Path) -> bool {
    ["fast.tier", "slow.tier"]
        .iter()
        .all(|name| fs::File::open(directory.join(name)).unwrap().try_lock_shared().is_err())
}

#[test]
fn a_child_that_drops_every_handle_leaves_the_files_and_the_lock_alone() {
    child::run(|directory| {
        let db = on_both_tiers(small().open(directory).unwrap());
        let mut held = Some((handles(&db), db));
        held.iter().for_each(|(_, db)| db.settle().unwrap());
        let before = tree(directory);
        assert_succeeds(in_fork(|| held = None));
        assert!(tree(directory) == before && is_locked(directory));

        let (_, db) = held.unwrap();
        load(&db, 400..500);
        assert_loaded(&db, 0..500);
    });
}

#[test]
fn a_child_waits_for_no_lock_that_another_thread_held_at_the_fork() {
    static MUST_STALL: AtomicBool = AtomicBool::new(false);
    static IS_STALLED: AtomicBool = AtomicBool::new(false);
    child::run(|directory| {
        // A new snapshot reads the clock while it holds the index and the list of snapshots.
        let clock = || {
            while thread::current().name() == Some("holder") && MUST_STALL.load(Ordering::SeqCst) {
                IS_STALLED.store(true, Ordering::SeqCst);
                thread::sleep(Duration::from_millis(1));
            }
            Clock::time(0)
        };
        let db = on_both_tiers(small().clock(clock).open(directory).unwrap());
        let mut held = Some(handles(&db));
        MUST_STALL.store(true, Ordering::SeqCst);
        thread::scope(|scope| {
            let holder = thread::Builder::new().name("holder".into());
            holder.spawn_scoped(scope, || drop(db.snapshot())).unwrap();
            while !IS_STALLED.load(Ordering::SeqCst) {
                thread::yield_now();
            }
            let child = in_fork(|| {
                assert_calls_are_refused(&db, directory);
                held = None;
            });
            MUST_STALL.store(false, Ordering::SeqCst);
            assert_succeeds(child);
        });
        assert_loaded(&db, 0..400);
    });
}

fn assert_calls_are_refused(db: &Db, directory: &Path) {
    let outcomes: [Result<()>; 21] = [
        db.get(key(0)).map(drop),
        db.multi_get(&[key(0)]).map(drop),
        db.snapshot().get(key(0)).map(drop),
        db.iter().next().unwrap().map(drop),
        db.estimate(..).map(drop),
        db.put("k", "v"),
        db.put_for("k", "v", Duration::MAX),
        db.delete_range(..),
        db.write(Batch::new()),
        db.transaction().commit(),
        db.compare_and_swap("k", None, None).map(drop),
        db.ingest().map(drop),
        db.create_keyspace("new").map(drop),
        db.drop_keyspace("other").map(drop),
        db.set_placement(Placement::Fast),
        db.promote(..),
        db.demote_all(),
        db.sync(),
        db.compact(),
        db.settle(),
        db.backup(directory.join("backup")),
    ];
    for (number, outcome) in outcomes.iter().enumerate() {
        assert!(matches!(outcome, Err(Error::Forked { .. })), "{number}: {outcome:?}");
    }
    assert!(db.keyspace("other").is_none() && db.keyspaces().is_empty());
    assert_eq!(db.stats().writes.commits, 0);
}

#[test]
fn work_that_was_begun_before_the_fork_cannot_go_on_in_the_child() {
    child::run(|directory| {
        let db = on_both_tiers(small().open(directory).unwrap());
        let (mut iter, mut ingest) = (db.iter(), db.ingest().unwrap());
        iter.next().unwrap().unwrap();
        ingest.put("a", "").unwrap();
        assert_succeeds(in_fork(|| {
            assert!(matches!(iter.next(), Some(Err(Error::Forked { .. }))));
            assert!(iter.next().is_none());
            assert!(matches!(ingest.put("b", ""), Err(Error::Forked { .. })));
            assert!(matches!(ingest.finish(), Err(Error::Forked { .. })));
        }));
        assert_eq!(iter.map(Result::unwrap).count(), 399);
    });
}

#[test]
fn a_child_can_open_the_store_once_its_parent_has_been_killed() {
    child::run(|directory| {
        let ((mut from_test, mut to_orphan), (mut from_orphan, mut to_test)) =
            (io::pipe().unwrap(), io::pipe().unwrap());
        assert_succeeds(in_fork(move || {
            let db = on_both_tiers(small().open(directory).unwrap());
            in_fork(|| {
                from_test.read_exact(&mut [0]).unwrap();
                assert_loaded(&small().open(directory).unwrap(), 0..400);
                to_test.write_all(b"whole").unwrap();
            });
            std::mem::forget(db);
        }));
        to_orphan.write_all(&[0]).unwrap();
        let mut verdict = String::new();
        from_orphan.read_to_string(&mut verdict).unwrap();
        assert_eq!(verdict, "whole");
    });
}

#[test]
fn a_child_reads_a_store_of_its_own_while_its_parent_reads() {
    child::run(|directory| {
        let read = |db: &Db| (0..3).for_each(|_| assert_loaded(&db.without_heat(), 0..400));
        let db = on_both_tiers(small().open(directory.join("parent")).unwrap());
        let child =
            in_fork(|| read(&on_both_tiers(small().open(directory.join("child")).unwrap())));
        read(&db);
        assert_succeeds(child);
        read(&db);
    });
}
