//! Sharing the work among threads.

use std::{panic, thread};

use super::RecordId;
use super::estimates::hash;

/// Does each job on a thread of its own, the first on the caller's. The results keep their order.
pub(super) fn each<J: Send, R: Send>(
    jobs: impl IntoIterator<Item = J>,
    work: impl Fn(J) -> R + Sync,
) -> Vec<R> {
    let (mut jobs, work) = (jobs.into_iter(), &work);
    let first = jobs.next();
    thread::scope(|scope| {
        let others: Vec<_> = jobs.map(|job| scope.spawn(move || work(job))).collect();
        let joined = others
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|cause| panic::resume_unwind(cause)));
        first.map(work).into_iter().chain(joined).collect()
    })
}

/// One of several disjoint shares of the records, by hash.
pub(super) struct Partition<K> {
    index: u64,
    count: u64,
    selected: Vec<K>,
}

impl<K: RecordId> Partition<K> {
    pub(super) fn all(count: usize) -> impl Iterator<Item = Self> {
        let count = count as u64;
        (0..count).map(move |index| Self { index, count, selected: Vec::new() })
    }

    /// The accesses of `slice` that belong to this share.
    pub(super) fn select<'a>(&'a mut self, slice: &'a [K]) -> &'a [K] {
        if self.count == 1 {
            return slice;
        }
        slice.clone_into(&mut self.selected);
        let mut len = 0;
        for &id in slice {
            // The tables use a hash's lowest and highest bits, so these come from its middle.
            let owner = (u64::from((hash(id) >> 24) as u32) * self.count) >> 32;
            // No branch: it would be mispredicted as often as not.
            self.selected[len] = id;
            len += usize::from(owner == self.index);
        }
        &self.selected[..len]
    }
}
