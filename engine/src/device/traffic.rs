//! Counts of the requests to a tier.

use crate::counter::Counter;
use crate::{IoPath, IoStats};

#[derive(Default)]
pub(super) struct Traffic {
    reads: Counter,
    read_bytes: Counter,
    writes: Counter,
    written_bytes: Counter,
    syncs: Counter,
}

impl Traffic {
    #[inline]
    pub(super) fn count_reads(&self, requests: usize, bytes: u64) {
        self.reads.add(requests as u64);
        self.read_bytes.add(bytes);
    }

    pub(super) fn count_write(&self, bytes: usize) {
        self.writes.add(1);
        self.written_bytes.add(bytes as u64);
    }

    pub(super) fn count_sync(&self) {
        self.syncs.add(1);
    }

    pub(super) fn stats(&self, path: IoPath, fallback_reason: Option<String>) -> IoStats {
        IoStats {
            path,
            fallback_reason,
            reads: self.reads.get(),
            read_bytes: self.read_bytes.get(),
            writes: self.writes.get(),
            written_bytes: self.written_bytes.get(),
            syncs: self.syncs.get(),
        }
    }
}
