//! The whole engine, on platforms that refuse, limit or interrupt it.

#![expect(unsafe_code, reason = "catching and sending signals")]

use std::path::Path;
use std::sync::Barrier;
use std::time::Duration;
use std::{env, fs, thread};

use nix::libc;
use nix::sys::resource::{Resource, setrlimit};
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};
use seccompiler::SeccompCmpArgLen::Dword;
use seccompiler::SeccompCmpOp::{self, Eq, Le, MaskedEq};
use seccompiler::{BpfProgram, SeccompAction, SeccompCondition, SeccompFilter, SeccompRule};
use thermocline::IoPath;
use thermocline::internals::Simulation;
use thermocline::{Db, Error};
use thermocline_devices::sim::Machine;

use super::support::{Ending, Ledger, assert_undamaged, child};
use crate::support::{Rig, assert_loaded, key, load, small};

/// Enough to demote, clean and promote.
fn exercise(db: &Db) -> Ledger {
    let mut ledger = Ledger::default();
    ledger.load(db, 0..2000, 0);
    db.sync().unwrap();
    (0..2000).step_by(7).for_each(|number| ledger.delete(db, number));
    ledger.load(db, 500..1000, 1);
    ledger.verify(db);
    db.settle().unwrap();
    assert!(db.stats().migration.demoted > 0);
    ledger
}

/// From now on, `syscall` fails in this thread and those that it starts, if each of the listed
/// arguments compares so with its value.
fn refuse(syscall: i64, arguments: &[(u8, SeccompCmpOp, u64)], errno: i32) {
    let conditions = (arguments.iter().cloned())
        .map(|(index, comparison, value)| SeccompCondition::new(index, Dword, comparison, value));
    let rule = SeccompRule::new(conditions.map(Result::unwrap).collect());
    let rules = [(syscall, rule.into_iter().collect())].into();
    let (refusal, arch) = (SeccompAction::Errno(errno as u32), env::consts::ARCH.try_into());
    let filter = SeccompFilter::new(rules, SeccompAction::Allow, refusal, arch.unwrap());
    seccompiler::apply_filter(&BpfProgram::try_from(filter.unwrap()).unwrap()).unwrap();
}

fn assert_falls_back(directory: &Path, refused: &str) {
    let error = small().require_direct_io(true).open(directory).unwrap_err();
    assert!(matches!(error, Error::InvalidOptions { .. }), "{error}");
    assert!(error.to_string().contains(&format!("{refused} was refused")), "{error}");

    let db = small().open(directory).unwrap();
    let ledger = exercise(&db);
    for io in [db.stats().fast.io, db.stats().slow.io] {
        assert_ne!(io.path, IoPath::UringDirect);
        assert!(io.fallback_reason.unwrap().contains(refused));
    }
    drop(db);
    ledger.verify(&small().open(directory).unwrap());
}

#[test]
fn a_store_works_without_io_uring_and_says_so_unless_it_is_required() {
    child::run(|directory| {
        refuse(libc::SYS_io_uring_setup, &[], libc::EPERM);
        assert_falls_back(directory, "io_uring");
    });
}

#[test]
fn a_store_works_where_o_direct_is_refused_at_open_and_says_so_unless_it_is_required() {
    child::run(|directory| {
        let flag = libc::O_DIRECT as u64;
        refuse(libc::SYS_fcntl, &[(2, MaskedEq(flag), flag)], libc::EINVAL);
        assert_falls_back(directory, "O_DIRECT");
    });
}

#[test]
fn a_store_works_where_o_direct_is_refused_at_the_first_read() {
    child::run(|directory| {
        drop(small().open(directory).unwrap());
        // Only the probe reads so little from the start of an existing tier.
        refuse(libc::SYS_pread64, &[(2, Le, 4096), (3, Eq, 0)], libc::EINVAL);
        assert_falls_back(directory, "O_DIRECT");
    });
}

#[test]
fn a_store_serves_many_threads_within_64_kib_of_locked_memory() {
    child::run(|directory| {
        setrlimit(Resource::RLIMIT_MEMLOCK, 64 << 10, 64 << 10).unwrap();
        let db = small().open(directory).unwrap();
        // Root is exempt from the limit. For anyone else this fails, and is not needed.
        let _ = nix::unistd::setuid(65534.into());
        exercise(&db);
        load(&db, 0..320);
        db.demote_all().unwrap();
        let all_have_read = Barrier::new(32);
        thread::scope(|scope| {
            for first in (0..320).step_by(10) {
                let (db, all_have_read) = (&db, &all_have_read);
                scope.spawn(move || {
                    let read = db.get(key(first));
                    all_have_read.wait();
                    read.unwrap();
                    assert_loaded(db, first..first + 10);
                });
            }
        });
        let io = db.stats().slow.io;
        assert_eq!(io.path == IoPath::UringDirect, io.fallback_reason.is_none(), "{io:?}");
    });
}

fn interrupt_every_thread() {
    for task in fs::read_dir("/proc/self/task").unwrap().flatten() {
        let id: libc::pid_t = task.file_name().to_str().unwrap().parse().unwrap();
        // SAFETY: the call takes no pointers, and reaches only this process's threads.
        unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), id, libc::SIGUSR1) };
    }
}

#[test]
fn signals_that_interrupt_every_thread_cause_no_error_and_no_fallback() {
    extern "C" fn ignore(_: libc::c_int) {}
    child::run(|directory| {
        let action = SigAction::new(SigHandler::Handler(ignore), SaFlags::empty(), SigSet::empty());
        // SAFETY: the handler does nothing.
        unsafe { sigaction(Signal::SIGUSR1, &action) }.unwrap();
        let undisturbed = small().open(directory).unwrap().stats().fast.io.path;
        thread::scope(|scope| {
            let user = scope.spawn(|| {
                let db = small().open(directory).unwrap();
                let (ledger, stats) = (exercise(&db), db.stats());
                assert_eq!((stats.fast.error, stats.slow.error), (None, None));
                assert_eq!([stats.fast.io.path, stats.slow.io.path], [undisturbed; 2]);
                drop(db);
                ledger.verify(&small().open(directory).unwrap());
            });
            while !user.is_finished() {
                interrupt_every_thread();
                thread::park_timeout(Duration::from_micros(50));
            }
        });
    });
}

#[test]
fn a_read_that_comes_back_short_or_empty_is_an_error_and_not_an_absent_key() {
    for name in ["fast.tier", "slow.tier"] {
        let directory = tempfile::tempdir().unwrap();
        let value = crate::support::noise(0, 10_000);
        let db = small().open(&directory).unwrap();
        db.put("k", &value).unwrap();
        if name == "slow.tier" {
            db.demote_all().unwrap();
        }
        drop(db);

        let db = small().read_only(true).open(&directory).unwrap();
        let path = directory.path().join(name);
        let whole = fs::read(&path).unwrap();
        let start = whole.windows(64).position(|window| *window == value[..64]).unwrap();
        for len in [start + 5000, (start + 5000) / 4096 * 4096, 0] {
            fs::write(&path, &whole[..len]).unwrap();
            assert!(matches!(db.get("k"), Err(Error::Io { .. })), "{name} at {len} bytes");
        }
        fs::write(&path, &whole).unwrap();
        assert_eq!(db.get("k").unwrap().unwrap(), value);
    }
}

#[test]
fn a_store_survives_crashes_on_sectors_of_every_size() {
    for sector in [512, 4096, 16_384] {
        let options = small().fast_capacity(2 << 20);
        let mut rig = Rig::on(Simulation::new(Machine::new(0, sector)), options);
        let mut ledger = Ledger::default();
        for (round, ending) in (0..9).zip(Ending::ALL.into_iter().cycle()) {
            ledger.load(&rig, round * 400..round * 400 + 500, round);
            ledger.delete(&rig, round * 100);
            ending.end_and_reopen(&mut rig);
        }
        assert!(rig.stats().slow.records > 0);
        ledger.verify(&rig);
        rig.close();
        assert_undamaged(&rig.simulation);
    }
}
