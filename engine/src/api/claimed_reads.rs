//! How a starved transaction reads, so that no write can come between a read and the commit.
//!
//! It claims a key and then takes a new snapshot. While no claim has been breached, all that it
//! read before is the same in the new one. So it still reads one state: that of its latest snapshot.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::Snapshot;
use crate::write::Claim;

#[derive(Debug)]
pub(super) struct ClaimedReads {
    claim: Arc<Claim>,
    /// The claim's, when the attempt began.
    breaches: u64,
    latest: Mutex<Snapshot>,
}

impl ClaimedReads {
    pub(super) fn new(claim: Arc<Claim>, snapshot: Snapshot) -> Self {
        Self { breaches: claim.begin_attempt(), claim, latest: snapshot.into() }
    }

    /// Has `add` extend the claim, and returns the snapshot in which to read those keys.
    pub(super) fn claim(&self, add: impl FnOnce(&Claim)) -> Snapshot {
        let (_pause, mut latest) = (self.claim.pause(), self.latest.lock());
        let advanced = latest.store().writer().gate.between_commits(|| {
            add(&self.claim);
            (self.claim.breaches() == self.breaches).then(|| latest.advanced())
        });
        if let Some(advanced) = advanced {
            *latest = advanced;
        }
        latest.clone()
    }

    /// The claim, and a snapshot that agrees with every read.
    pub(super) fn finish(self) -> (Arc<Claim>, Snapshot) {
        (self.claim, self.latest.into_inner())
    }
}
