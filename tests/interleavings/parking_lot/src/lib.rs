//! Shuttle's locks, and what they lack: a condition variable, and waits that time out.
//!
//! No time passes here. A wait with a limit lets the others run, and may then end at any moment.

mod condvar;
pub mod like_std;

use std::ops::{Deref, DerefMut};
use std::time::Duration;

pub use condvar::{Condvar, WaitTimeoutResult};
pub use shuttle_parking_lot_impl::{
    MappedMutexGuard, MappedRwLockReadGuard, MappedRwLockWriteGuard, MutexGuard, RwLock,
    RwLockReadGuard, RwLockWriteGuard,
};

/// Every one of shuttle's is fair.
pub type FairMutex<T> = Mutex<T>;

#[derive(Debug, Default)]
pub struct Mutex<T: ?Sized>(shuttle_parking_lot_impl::Mutex<T>);

impl<T> Mutex<T> {
    pub const fn new(value: T) -> Self {
        Self(shuttle_parking_lot_impl::Mutex::new(value))
    }

    pub fn into_inner(self) -> T {
        self.0.into_inner()
    }
}

impl<T: ?Sized> Mutex<T> {
    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock()
    }

    pub fn try_lock_for(&self, _: Duration) -> Option<MutexGuard<'_, T>> {
        self.try_lock().or_else(|| {
            shuttle::thread::yield_now();
            self.try_lock()
        })
    }
}

impl<T> From<T> for Mutex<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized> Deref for Mutex<T> {
    type Target = shuttle_parking_lot_impl::Mutex<T>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<T: ?Sized> DerefMut for Mutex<T> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}
