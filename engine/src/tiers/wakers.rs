//! Telling the background threads that there may be work.

use crossbeam::sync::Unparker;

/// Costs a system call only if the thread is asleep.
#[derive(Clone)]
pub(crate) struct Waker(pub(crate) Unparker);

impl Waker {
    pub(crate) fn wake(&self) {
        self.0.unpark();
    }
}

pub(crate) struct Wakers {
    pub(crate) log: Waker,
    pub(crate) migrator: Waker,
    pub(crate) merger: Waker,
    /// Without them, background work happens only when a caller steps it or has to wait for it.
    pub(crate) has_threads: bool,
}

impl Wakers {
    pub(crate) fn wake_all(&self) {
        [&self.log, &self.migrator, &self.merger].into_iter().for_each(Waker::wake);
    }
}
