//! Platforms that say no: seccomp filters, resource limits and signals.

#![allow(unsafe_code, reason = "installing a signal handler")]

use std::cell::RefCell;
use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::os::unix::thread::JoinHandleExt;
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use nix::libc;
use nix::sys::pthread::pthread_kill;
use nix::sys::resource::{Resource, setrlimit};
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};
use seccompiler::{SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompRule};
use thermocline_devices::{Device, FileDevice, IoPath};

use crate::conformance::conforms;
use crate::support::{create, in_process, in_thread, read, refuse, scratch, write};

const LEN: usize = 16384;

fn filled(path: &std::path::Path) -> FileDevice {
    fs::write(path, [7; LEN]).unwrap();
    create(path)
}

fn assert_fell_back(device: &FileDevice, from: &str) {
    let info = device.info();
    assert!(info.fallback_reason.as_ref().is_some_and(|reason| reason.contains(from)), "{info:?}");
    let other = if from == "io_uring" { IoPath::PreadDirect } else { IoPath::UringBuffered };
    assert!([other, IoPath::PreadBuffered].contains(&info.io_path), "{info:?}");
}

#[test]
fn io_uring_refused_at_open_falls_back_to_pread() {
    for syscall in [libc::SYS_io_uring_setup, libc::SYS_io_uring_enter] {
        for errno in [libc::EPERM, libc::ENOSYS, libc::ENOMEM] {
            in_thread(|| {
                let (_directory, path) = scratch();
                refuse(syscall, vec![], errno);
                let device = create(&path);
                assert_fell_back(&device, "io_uring");
                conforms(&device);
            });
        }
    }
}

#[test]
fn io_uring_refused_to_a_later_thread_falls_back_there() {
    let (_directory, path) = scratch();
    let device = create(&path);
    in_thread(|| {
        refuse(libc::SYS_io_uring_setup, vec![], libc::EPERM);
        device.grow(LEN as u64).unwrap();
        write(&device, 0, &[7; LEN]).unwrap();
        assert_eq!(read(&device, 0, LEN).unwrap(), [7; LEN]);
    });
    assert_fell_back(&device, "io_uring");
    assert_eq!(read(&device, 0, LEN).unwrap(), [7; LEN]);
}

#[test]
fn a_ring_that_stops_working_hands_its_requests_to_pread() {
    in_thread(|| {
        let (_directory, path) = scratch();
        let device = filled(&path);
        refuse(libc::SYS_io_uring_enter, vec![], libc::EPERM);
        assert_eq!(read(&device, 0, LEN).unwrap(), [7; LEN]);
        assert_fell_back(&device, "io_uring");
    });
}

#[test]
fn many_threads_read_within_64_kib_of_locked_memory() {
    in_process(|path| {
        let device = filled(path);
        setrlimit(Resource::RLIMIT_MEMLOCK, 64 << 10, 64 << 10).unwrap();
        // Root is exempt from the limit. For anyone else this fails, and is not needed.
        let _ = nix::unistd::setuid(65534.into());
        let all_alive = Barrier::new(32);
        thread::scope(|scope| {
            for _ in 0..32 {
                scope.spawn(|| {
                    let bytes = read(&device, 0, LEN);
                    all_alive.wait();
                    assert_eq!(bytes.unwrap(), [7; LEN]);
                });
            }
        });
    });
}

#[test]
fn a_thread_can_read_while_its_locals_are_destroyed() {
    struct ReadsWhenDropped(Arc<FileDevice>);
    impl Drop for ReadsWhenDropped {
        fn drop(&mut self) {
            assert_eq!(read(&*self.0, 0, LEN).unwrap(), [7; LEN]);
        }
    }
    thread_local!(static LOCAL: RefCell<Option<ReadsWhenDropped>> = const { RefCell::new(None) });

    let (_directory, path) = scratch();
    let device = Arc::new(filled(&path));
    let before = device.info().clone();
    in_thread(|| {
        // Made before the ring, and so destroyed after it.
        LOCAL.set(Some(ReadsWhenDropped(Arc::clone(&device))));
        read(&*device, 0, LEN).unwrap();
    });
    assert_eq!(Arc::strong_count(&device), 1);
    assert_eq!(*device.info(), before);
}

#[test]
fn o_direct_refused_at_open_falls_back_to_the_page_cache() {
    in_thread(|| {
        let (_directory, path) = scratch();
        let flag = libc::O_DIRECT as u64;
        let has_flag = SeccompCmpOp::MaskedEq(flag);
        let condition = SeccompCondition::new(2, SeccompCmpArgLen::Dword, has_flag, flag).unwrap();
        refuse(libc::SYS_fcntl, vec![SeccompRule::new(vec![condition]).unwrap()], libc::EINVAL);
        let device = create(&path);
        assert_fell_back(&device, "O_DIRECT");
        conforms(&device);
    });
}

#[test]
fn growth_writes_zeros_where_fallocate_is_unsupported() {
    in_thread(|| {
        let (_directory, path) = scratch();
        refuse(libc::SYS_fallocate, vec![], libc::EOPNOTSUPP);
        fs::write(&path, "odd").unwrap();
        create(&path).grow(3_000_001).unwrap();
        assert!(fs::metadata(&path).unwrap().blocks() > 8, "nothing was allocated");
        assert!(fs::read(&path).unwrap() == [&b"odd"[..], &vec![0; 2_999_998]].concat());
    });
}

#[test]
fn growth_without_room_is_storage_full_and_leaves_the_size() {
    in_process(|path| {
        let device = filled(path);
        let assert_full = |size| {
            assert_eq!(device.grow(size).unwrap_err().kind(), ErrorKind::StorageFull);
            assert_eq!(device.size().unwrap(), LEN as u64);
        };
        for errno in [libc::ENOSPC, libc::EDQUOT, libc::EFBIG] {
            in_thread(|| {
                refuse(libc::SYS_fallocate, vec![], errno);
                assert_full(1 << 20);
            });
        }
        // The zeros are written, and the last step fails.
        in_thread(|| {
            let size = SeccompCondition::new(1, SeccompCmpArgLen::Qword, SeccompCmpOp::Eq, 1 << 20);
            let rule = SeccompRule::new(vec![size.unwrap()]).unwrap();
            refuse(libc::SYS_fallocate, vec![], libc::EOPNOTSUPP);
            refuse(libc::SYS_ftruncate, vec![rule], libc::ENOSPC);
            assert_full(1 << 20);
        });
        setrlimit(Resource::RLIMIT_FSIZE, 1 << 20, 1 << 20).unwrap();
        assert_full(2 << 20);
    });
}

#[test]
fn signals_that_interrupt_every_wait_lose_nothing() {
    extern "C" fn ignore(_: libc::c_int) {}
    let action = SigAction::new(SigHandler::Handler(ignore), SaFlags::empty(), SigSet::empty());
    // SAFETY: the handler does nothing, and no other test uses this signal.
    unsafe { sigaction(Signal::SIGUSR1, &action) }.unwrap();

    let worker = thread::spawn(|| {
        for _ in 0..10 {
            let (_directory, path) = scratch();
            let device = create(&path);
            let before = device.info().clone();
            conforms(&device);
            assert_eq!(*device.info(), before, "an interruption was taken for a refusal");
        }
    });
    while !worker.is_finished() {
        let _ = pthread_kill(worker.as_pthread_t(), Signal::SIGUSR1);
        thread::sleep(Duration::from_micros(1));
    }
    worker.join().unwrap();
}
