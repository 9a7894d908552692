//! The same with the standard library's signatures, for `engine/src/log/primitives.rs`.

use std::sync::LockResult;
use std::time::Duration;

pub use shuttle::sync::atomic::AtomicU64;

pub use crate::MutexGuard;
use crate::WaitTimeoutResult;

#[derive(Default)]
pub struct Mutex<T>(crate::Mutex<T>);

impl<T> Mutex<T> {
    pub fn lock(&self) -> LockResult<MutexGuard<'_, T>> {
        Ok(self.0.lock())
    }
}

#[derive(Default)]
pub struct Condvar(crate::Condvar);

impl Condvar {
    pub fn wait<'a, T>(&self, mut guard: MutexGuard<'a, T>) -> LockResult<MutexGuard<'a, T>> {
        self.0.wait(&mut guard);
        Ok(guard)
    }

    pub fn wait_timeout<'a, T>(
        &self,
        mut guard: MutexGuard<'a, T>,
        limit: Duration,
    ) -> LockResult<(MutexGuard<'a, T>, WaitTimeoutResult)> {
        let result = self.0.wait_for(&mut guard, limit);
        Ok((guard, result))
    }

    pub fn notify_one(&self) {
        self.0.notify_one();
    }

    pub fn notify_all(&self) {
        self.0.notify_all();
    }
}
