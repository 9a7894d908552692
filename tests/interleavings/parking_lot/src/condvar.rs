//! A condition variable. Shuttle's own never times out.

use std::sync::Mutex;
use std::time::Duration;

use shuttle::rand::{Rng, thread_rng};
use shuttle::thread::{self, Thread};

use crate::MutexGuard;

/// The threads that have yet to be notified. The lock is never held across a switch of threads.
#[derive(Debug, Default)]
pub struct Condvar(Mutex<Vec<Thread>>);

pub struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    pub fn timed_out(&self) -> bool {
        self.0
    }
}

impl Condvar {
    pub const fn new() -> Self {
        Self(Mutex::new(Vec::new()))
    }

    pub fn wait<T>(&self, guard: &mut MutexGuard<'_, T>) {
        self.join();
        MutexGuard::unlocked(guard, || {
            while self.position().is_some() {
                thread::park();
            }
        });
    }

    pub fn wait_for<T>(&self, guard: &mut MutexGuard<'_, T>, _: Duration) -> WaitTimeoutResult {
        self.join();
        MutexGuard::unlocked(guard, || {
            thread::yield_now();
            WaitTimeoutResult(self.position().map(|at| self.0.lock().unwrap().remove(at)).is_some())
        })
    }

    /// Any one of the waiters.
    pub fn notify_one(&self) -> bool {
        let count = self.0.lock().unwrap().len();
        if count > 0 {
            let at = thread_rng().gen_range(0..count);
            let waiter = self.0.lock().unwrap().remove(at);
            waiter.unpark();
        }
        count > 0
    }

    pub fn notify_all(&self) -> usize {
        let waiters = std::mem::take(&mut *self.0.lock().unwrap());
        waiters.iter().for_each(Thread::unpark);
        waiters.len()
    }

    fn join(&self) {
        self.0.lock().unwrap().push(thread::current());
    }

    fn position(&self) -> Option<usize> {
        self.0.lock().unwrap().iter().position(|waiter| waiter.id() == thread::current().id())
    }
}
