//! What this process has open. A forked child starts with none of it.

#![allow(unsafe_code, reason = "handlers that run around a fork")]

use std::cell::Cell;
use std::fs::{File, Metadata};
use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, Once, PoisonError};

use nix::libc;

use crate::paths::Identity;

/// The standard library's lock is one word, which a child can unlock whoever was waiting for it.
static CLAIMS: Mutex<Vec<Entry>> = Mutex::new(Vec::new());

thread_local! {
    static HELD_FOR_FORK: Cell<Option<MutexGuard<'static, Vec<Entry>>>> = const { Cell::new(None) };
}

struct Entry {
    number: u64,
    identity: Identity,
    writable: bool,
    descriptor: Option<RawFd>,
}

/// An entry in [`CLAIMS`]. Waiting for the lock of a medium that has one would be in vain.
#[derive(Debug)]
pub(super) struct Claim(u64);

impl Claim {
    pub(super) fn new(metadata: &Metadata, writable: bool) -> io::Result<Self> {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        static WATCHING: Once = Once::new();
        WATCHING.call_once(|| {
            // SAFETY: the child's handler makes only calls that are allowed after a fork.
            unsafe { libc::pthread_atfork(Some(before_fork), Some(in_parent), Some(in_child)) };
        });
        let (identity, mut claims) = (Identity::of(metadata), claims());
        if claims.iter().any(|held| held.identity == identity && (held.writable || writable)) {
            return Err(io::Error::new(ErrorKind::WouldBlock, "this process already has it open"));
        }
        let number = NEXT.fetch_add(1, Ordering::Relaxed);
        claims.push(Entry { number, identity, writable, descriptor: None });
        Ok(Self(number))
    }

    /// Keeps `file` from forked children. It must stay open until the claim is dropped.
    pub(super) fn guard(&self, file: &File) {
        for entry in claims().iter_mut().filter(|entry| entry.number == self.0) {
            entry.descriptor = Some(file.as_raw_fd());
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        claims().retain(|entry| entry.number != self.0);
    }
}

fn claims() -> MutexGuard<'static, Vec<Entry>> {
    CLAIMS.lock().unwrap_or_else(PoisonError::into_inner)
}

extern "C" fn before_fork() {
    let _ = HELD_FOR_FORK.try_with(|held| held.set(Some(claims())));
}

extern "C" fn in_parent() {
    let _ = HELD_FOR_FORK.try_with(Cell::take);
}

/// A child that kept a descriptor would keep its lock alive after the parent was killed. Each is
/// replaced and not closed, so that its number is not given to another file.
extern "C" fn in_child() {
    let Ok(Some(mut claims)) = HELD_FOR_FORK.try_with(Cell::take) else { return };
    // SAFETY: the path is a C string. Such a descriptor can be neither read, written nor locked.
    let inert = unsafe { libc::open(c"/".as_ptr(), libc::O_PATH | libc::O_CLOEXEC) };
    if inert >= 0 {
        for descriptor in claims.iter().filter_map(|entry| entry.descriptor) {
            // SAFETY: the descriptor is open for as long as its claim is listed, and stays open.
            unsafe { libc::dup3(inert, descriptor, libc::O_CLOEXEC) };
        }
        // SAFETY: nothing else knows of it.
        unsafe { libc::close(inert) };
    }
    claims.clear();
}
