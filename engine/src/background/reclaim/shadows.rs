//! Finding the versions that lie above some slow runs, and hide their rows.

use crate::ids::{RunId, Seq};
use crate::keys::{KeyHash, KeyRange, Retention};
use crate::runs::{MergedCursor, RunSet};
use crate::tiers::Tiers;

/// A row may be dropped for a version that is only in the log, because the commit that drops it syncs the log.
pub(in crate::background) struct Shadows<'a> {
    tiers: &'a Tiers,
    /// The retention that goes with it knows nothing of the readers of later commits.
    as_of: Seq,
    /// The fast runs, and the slow ones that are newer.
    above: [(RunSet, MergedCursor); 2],
}

impl<'a> Shadows<'a> {
    /// For the rows of the first slow run that `is_input`, and of those beneath it.
    pub(in crate::background) fn over(
        tiers: &'a Tiers,
        slow: &RunSet,
        is_input: impl Fn(RunId) -> bool,
    ) -> (Retention, Self) {
        let as_of = tiers.log.index.read().visible;
        let newer = slow.runs.iter().take_while(|run| !is_input(run.id)).cloned().collect();
        let above =
            [(&tiers.fast.store, tiers.fast.runs().runs.clone()), (&tiers.slow.store, newer)];
        let above = above.map(|(store, runs)| {
            let cursor = MergedCursor::for_probing(store, &runs, &KeyRange::all());
            (RunSet { runs, ..RunSet::default() }, cursor)
        });
        (tiers.retention(), Self { tiers, as_of, above })
    }

    /// A commit that has replaced the version `seq` of `key`. Keys must ascend. What cannot be read
    /// is taken to have none.
    pub(in crate::background) fn replaced_at(&mut self, key: &[u8], seq: Seq) -> Option<Seq> {
        let (hash, as_of) = (KeyHash::of(key), self.as_of);
        let replaces = |other: &Seq| seq < *other && *other <= as_of;
        let entry = self.tiers.log.index.read().get(key).unwrap_or_default();
        let in_log = entry.versions.iter().map(|located| located.version.seq).rfind(replaces);
        in_log.or_else(|| {
            self.above.iter_mut().find_map(|(runs, cursor)| {
                runs.may_contain(key, hash).ok()?.then_some(())?;
                cursor.skip_to(&KeyRange { start: key.into(), ..KeyRange::all() });
                cursor.peek().ok()?;
                cursor.take(key).iter().map(|row| row.version.seq).rfind(replaces)
            })
        })
    }
}
