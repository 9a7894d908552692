//! The runs beneath the log, as they were at one instant.

use std::sync::Arc;

use super::Tiers;
use crate::ids::Seq;
use crate::keys::{KeyHash, RangeDeletes};
use crate::log::Index;
use crate::runs::{self, Lookup, LookupOptions, RunSet};
use crate::{Result, Tier};

/// For any key, the log is no older than the fast runs, and they are no older than the slow runs.
pub(crate) struct Layers {
    pub(crate) fast: Arc<RunSet>,
    pub(crate) slow: Arc<RunSet>,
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
        Self { fast: tiers.fast.runs(), slow: tiers.slow.runs(), deletes, as_of: index.visible }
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
        let missing = keys.iter().zip(&fast).filter(|(_, lookup)| lookup.found.is_none());
        let missing: Vec<_> = missing.map(|(key, _)| *key).collect();
        let mut slow = runs::multi_get(&self.slow, &missing, options)?.into_iter();
        let first = |lookup: Lookup| match lookup.found {
            Some(_) => (Tier::Fast, lookup),
            None => (Tier::Slow, slow.next().unwrap_or_default()),
        };
        Ok(fast.into_iter().map(first).collect())
    }
}
