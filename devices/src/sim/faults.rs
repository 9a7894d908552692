//! The sequence of requests, and which of them fail.

use std::collections::BTreeMap;

/// What a request does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum IoKind {
    /// One request of a call to [`read`](crate::Device::read).
    Read,
    /// A call to [`write`](crate::Device::write).
    Write,
    /// A call to [`grow`](crate::Device::grow) or [`allocate`](crate::Device::allocate).
    Grow,
    /// A call to [`discard`](crate::Device::discard).
    Discard,
    /// A call to [`sync`](crate::Device::sync).
    Sync,
}

/// Which requests a disk fails until further notice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Failing {
    /// None.
    #[default]
    No,
    /// Writes, growth, discards and syncs.
    Writes,
    /// All.
    Everything,
}

/// One request in a [trace](super::Machine::trace), whether or not it succeeded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IoEvent {
    /// The disk's name.
    pub disk: String,
    /// What the request does.
    pub kind: IoKind,
    /// Where it starts: the old size for a growth, and zero for a sync.
    pub offset: u64,
    /// The bytes that it reads, writes, adds or discards.
    pub len: usize,
}

/// The faults that are planned, and the record of requests.
#[derive(Clone, Default)]
pub(super) struct Faults {
    pub(super) count: u64,
    pub(super) halt_at: Option<u64>,
    pub(super) halted: bool,
    pub(super) fail_at: Vec<u64>,
    pub(super) fail_next: Vec<(String, IoKind)>,
    pub(super) failing: BTreeMap<String, Failing>,
    pub(super) last: Option<(String, IoKind)>,
    pub(super) trace: Option<Vec<IoEvent>>,
}

impl Faults {
    /// Counts a request, and says whether it succeeds.
    pub(super) fn admit(&mut self, disk: &str, kind: IoKind, offset: u64, len: usize) -> bool {
        let number = self.count;
        self.count += 1;
        if let Some(trace) = &mut self.trace {
            trace.push(IoEvent { disk: disk.to_owned(), kind, offset, len });
        }
        self.halted |= self.halt_at.is_some_and(|at| number >= at);
        let numbered = take(&mut self.fail_at, |&at| at == number);
        let named = take(&mut self.fail_next, |next| next.0 == disk && next.1 == kind);
        let failing = match self.failing.get(disk) {
            None | Some(Failing::No) => false,
            Some(Failing::Writes) => kind != IoKind::Read,
            Some(Failing::Everything) => true,
        };
        let fails = self.halted || numbered || named || failing;
        if fails {
            self.last = Some((disk.to_owned(), kind));
        }
        !fails
    }
}

/// Removes the first plan that is due, if there is one.
fn take<T>(plans: &mut Vec<T>, is_due: impl Fn(&T) -> bool) -> bool {
    plans.iter().position(is_due).map(|index| plans.remove(index)).is_some()
}
