//! Running a transaction until it commits.

use std::time::{Duration, Instant};

use crate::write::HeldClaim;
use crate::{Error, Keyspace, Snapshot, Transaction};

/// The wait before a transaction's next attempt grows by this with each conflict, up to 64 times.
const RETRY_DELAY: Duration = Duration::from_micros(20);
/// A quick closure is cheaper to run again than to make a queue for.
const MOST_CONFLICTS: u32 = 8;
const MOST_WASTED: Duration = Duration::from_millis(10);
/// Enough for a thread that loses its processor for a while.
const LEAST_ALLOWANCE: Duration = Duration::from_millis(100);

/// The attempts that have failed.
#[derive(Default)]
struct Conflicts {
    count: u32,
    /// The closure's time, in the attempts that had no claim.
    wasted: Duration,
    longest: Duration,
    /// Its time beyond the allowance, in the others. The rest may have been a wait for a writer
    /// that the claim held up, which a longer allowance would only make longer.
    overrun: Duration,
}

impl Conflicts {
    fn is_starved(&self) -> bool {
        self.count >= MOST_CONFLICTS || (self.count >= 2 && self.wasted >= MOST_WASTED)
    }

    fn allowance(&self) -> Duration {
        LEAST_ALLOWANCE + 2 * (self.longest + self.overrun)
    }
}

/// The transaction's methods without `_in` address `keyspace`.
pub(super) fn transact<T, E: From<Error>>(
    keyspace: &Keyspace,
    mut body: impl FnMut(&mut Transaction) -> Result<T, E>,
) -> Result<T, E> {
    let (mut conflicts, mut held) = (Conflicts::default(), None::<HeldClaim<'_>>);
    loop {
        let claim = held.as_ref().map(|held| held.claim.clone());
        let mut transaction = Transaction::claiming(Snapshot::new(keyspace), claim.clone());
        let started = Instant::now();
        let outcome = body(&mut transaction)?;
        let (took, _pause) = (started.elapsed(), claim.as_ref().map(|claim| claim.pause()));
        match transaction.commit() {
            Err(Error::Conflict) => conflicts.count = conflicts.count.saturating_add(1),
            committed => return Ok(committed.map(|()| outcome)?),
        }
        match &claim {
            // Only so many are ahead of it. Any other failure could recur, and must let writers by.
            Some(claim) if claim.is_outranked() && claim.overrun().is_zero() => continue,
            Some(claim) => conflicts.overrun += claim.overrun(),
            None => {
                conflicts.wasted += took;
                conflicts.longest = conflicts.longest.max(took);
            }
        }
        drop(held);
        std::thread::sleep(RETRY_DELAY * (conflicts.count - 1).min(64));
        let gate = keyspace.store().writer().gate;
        held = conflicts.is_starved().then(|| gate.claim(conflicts.allowance()));
    }
}
