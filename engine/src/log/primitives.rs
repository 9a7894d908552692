//! What the log synchronises with, beside `parking_lot`.
//!
//! `tests/interleavings` replaces that crate with one whose every lock lets its scheduler switch
//! threads. It sets the `interleavings` flag to replace these too.

#![allow(unexpected_cfgs, reason = "only that workspace sets it")]

// These wake all waiters with one system call, where parking_lot's wake each from the one before.
#[cfg(not(interleavings))]
pub(super) use std::sync::{Condvar, Mutex, MutexGuard, atomic::AtomicU64};

#[cfg(interleavings)]
pub(super) use parking_lot::like_std::{AtomicU64, Condvar, Mutex, MutexGuard};
