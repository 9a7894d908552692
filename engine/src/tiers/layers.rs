//! The runs beneath the log, as they were at one instant.

use std::sync::Arc;

use super::Tiers;
use crate::fast::Coverage;
use crate::ids::Seq;
use crate::keys::{KeyHash, RangeDeletes};
use crate::log::Index;
use crate::runs::{self, Lookup, LookupOptions, RunSet};
use crate::{Result, Tier};

/// For any key, the log is no older than the fast runs, and they are no older than the slow runs.
pub(crate) struct Layers {
    pub(crate) fast: Arc<RunSet>,
    pub(crate) slow: Arc<RunSet>,
    /// Where `slow` need not be asked.
    pub(crate) coverage: Arc<Coverage>,
    pub(crate) deletes: Arc<RangeDeletes>,
    /// For a key that the index did not have, they have the latest version as of this commit.
    pub(crate) as_of: Seq,
}

impl Layers {
    /// Runs are installed before their records leave the index, and both tiers' at once under its
    /// lock. So these have whatever `index` lacks.
    #[inline]
    pub(crate) fn beneath(index: &Index, tiers: &Tiers) -> Self {
        let deletes = index.directives().range_deletes().clone();
        let (fast, coverage) = (tiers.fast.runs(), tiers.fast.coverage());
        Self { fast, slow: tiers.slow.runs(), coverage, deletes, as_of: index.visible }
    }

    pub(crate) fn is_covered(&self, key: &[u8]) -> bool {
        self.coverage.range_of(key).is_some()
    }

    /// The first version on the way down, and the last tier that was asked.
    pub(crate) fn get(
        &self,
        key: &[u8],
        hash: KeyHash,
        options: LookupOptions,
    ) -> Result<(Tier, Lookup)> {
        match runs::get(&self.fast, key, hash, options)? {
            lookup @ Lookup { found: Some(_), .. } => Ok((Tier::Fast, lookup)),
            _ if self.is_covered(key) => Ok((Tier::Slow, Lookup::default())),
            _ => Ok((Tier::Slow, runs::get(&self.slow, key, hash, options)?)),
        }
    }

    /// The same for each key, with each tier's reads in flight together.
    pub(crate) fn multi_get(
        &self,
        keys: &[(&[u8], KeyHash)],
        options: LookupOptions,
    ) -> Result<Vec<(Tier, Lookup)>> {
        let fast = runs::multi_get(&self.fast, keys, options)?;
        let mut outcomes: Vec<_> = (fast.into_iter())
            .map(|lookup| match lookup.found {
                Some(_) => (Tier::Fast, lookup),
                None => (Tier::Slow, Lookup::default()),
            })
            .collect();
        let is_missing =
            |at: &usize| outcomes[*at].0 == Tier::Slow && !self.is_covered(keys[*at].0);
        let missing: Vec<_> = (0..keys.len()).filter(is_missing).collect();
        let slow = runs::multi_get(
            &self.slow,
            &Vec::from_iter(missing.iter().map(|&at| keys[at])),
            options,
        )?;
        missing.into_iter().zip(slow).for_each(|(at, lookup)| outcomes[at].1 = lookup);
        Ok(outcomes)
    }
}
