//! Copying whatever is readable of a store into another.

use std::collections::btree_map::{BTreeMap, Entry};
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use super::Progress;
use crate::ids::Seq;
use crate::keys::KeyspaceId;
use crate::keys::{Direction, Key, KeyHash, KeyRange, Kind, RangeDeletes, Version};
use crate::log::Log;
use crate::manifest::ReadableTiers;
use crate::runs::{MergedCursor, RunSet, look_up};
use crate::slow::SlowTier;
use crate::store::open_readable_tiers;
use crate::write::Change;
use crate::{Db, Error, Keyspace, Result};

/// The most lost keys that are listed.
const LISTED_KEYS: usize = 10_000;
/// Fast-tier records that are read together.
const STRETCH: usize = 256;

/// What was copied, and what was not.
#[derive(Debug, Default)]
pub struct Salvaged {
    /// Records copied.
    pub copied: u64,
    /// Keys whose latest value is known to be lost. No older value was copied in its place.
    pub lost: u64,
    /// The first of them.
    pub lost_keys: Vec<Vec<u8>>,
    /// Parts that could not be read, whose keys are not known.
    pub unreadable: Vec<Error>,
    /// Part or all of the fast tier is gone, so values may be out of date and deleted keys back.
    pub may_be_out_of_date: bool,
}

struct Salvage<'a> {
    destination: &'a Db,
    outcome: Salvaged,
    /// By the id that each had in the source.
    keyspaces: BTreeMap<KeyspaceId, Keyspace>,
    deletes: Arc<RangeDeletes>,
}

/// `source` is a store's directory, or a slow tier by itself.
pub fn salvage(source: &Path, destination: &Db, progress: Progress<'_>) -> Result<Salvaged> {
    let ReadableTiers { fast, slow, problems, is_partial } = open_readable_tiers(source, progress)?;
    let outcome =
        Salvaged { unreadable: problems, may_be_out_of_date: is_partial, ..Salvaged::default() };
    let keyspaces = BTreeMap::from([(KeyspaceId::DEFAULT, Keyspace::clone(destination))]);
    let mut salvage = Salvage { destination, outcome, keyspaces, deletes: Arc::default() };
    let mut definitions = Vec::new();
    if let Some(index) = fast.as_ref().map(|fast| fast.index.read()) {
        salvage.deletes = index.directives().range_deletes().clone();
        definitions.extend(
            index.directives().definitions().map(|(id, definition)| (id, definition.clone())),
        );
    }
    for (id, definition) in &definitions {
        salvage.keyspace(*id, Some(&definition.name))?;
    }
    // Cold records go first, so that the hot ones end up on the new fast tier.
    if let Some(slow) = &slow {
        salvage.copy_slow(slow, fast.as_deref(), progress)?;
    }
    if let Some(fast) = &fast {
        salvage.copy_fast(fast)?;
    }
    for (id, definition) in definitions {
        // The records matter more than where they are.
        let _ = salvage.keyspace(id, None)?.set_placement(definition.placement);
    }
    destination.sync()?;
    Ok(salvage.outcome)
}

impl Salvage<'_> {
    fn copy_slow(
        &mut self,
        slow: &SlowTier,
        fast: Option<&Log>,
        progress: Progress<'_>,
    ) -> Result<()> {
        let runs = slow.runs();
        let (total, read_before) =
            (runs.sum(|extent| extent.size()), slow.storage().stats().read_bytes);
        let mut cursor =
            MergedCursor::for_scan(&slow.store, &runs.runs, &KeyRange::all(), Direction::Forward);
        let mut gaps = Gaps::default();
        loop {
            let key = match cursor.peek() {
                Ok(Some(key)) => key,
                Ok(None) => return Ok(()),
                Err(error) => {
                    gaps.add(&runs, &error);
                    self.outcome.unreadable.push(error);
                    continue;
                }
            };
            let newest = cursor.take(&key).remove(0);
            if fast.is_some_and(|fast| fast.index.read().get(&key).is_some()) {
                continue;
            }
            // If the key may have a newer version in a block that was skipped, a lookup fails.
            let is_sure = !gaps.may_hold(&key)
                || look_up(&runs, &[(&key, KeyHash::of(&key))], Seq::LATEST).is_ok();
            self.copy(&key, newest.version, is_sure.then_some(&newest.value))?;
            if self.outcome.copied.is_multiple_of(STRETCH as u64) {
                progress((slow.storage().stats().read_bytes - read_before).min(total), total);
            }
        }
    }

    fn copy_fast(&mut self, fast: &Log) -> Result<()> {
        let mut range = KeyRange::all();
        loop {
            let (index, mut stretch) = (fast.index.read(), Vec::new());
            let _ = index.scan(&range, Direction::Forward, |key, entry| {
                let newest = entry().versions[0];
                stretch.push((Key::from(key), newest.version, index.segments.pin(newest.place)));
                if stretch.len() < STRETCH {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            });
            let Some((last, ..)) = stretch.last() else { return Ok(()) };
            range.advance_past(last, Direction::Forward);
            for (key, version, pinned) in &stretch {
                self.copy(key, *version, fast.reader().read_value(pinned).ok().as_deref())?;
            }
        }
    }

    /// A keyspace whose name was lost with the fast tier is named after its id.
    fn keyspace(&mut self, id: KeyspaceId, name: Option<&str>) -> Result<&Keyspace> {
        Ok(match self.keyspaces.entry(id) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(unknown) => {
                let name = name.map_or_else(|| format!("keyspace-{}", id.0), Into::into);
                unknown.insert(self.destination.create_keyspace(&name)?)
            }
        })
    }

    /// `value` is `None` if it could not be read, or might not be the latest.
    fn copy(&mut self, key: &[u8], version: Version, value: Option<&[u8]>) -> Result<()> {
        let store = self.destination.store();
        let is_present = store.tiers.latest().is_present(key, version, &self.deletes);
        let Some((id, key)) = KeyspaceId::split(key).filter(|_| is_present) else { return Ok(()) };
        match value.filter(|_| version.kind != Kind::Lost) {
            Some(value) => {
                self.keyspace(id, None)?.commit(Change::Put {
                    key,
                    value,
                    expires: version.expires,
                })?;
                self.outcome.copied += 1;
            }
            None => {
                self.outcome.lost += 1;
                self.outcome
                    .lost_keys
                    .extend((self.outcome.lost_keys.len() < LISTED_KEYS).then(|| key.to_vec()));
            }
        }
        Ok(())
    }
}

/// Where the slow tier's cursor has had to skip something.
#[derive(Default)]
struct Gaps {
    extents: Vec<Arc<crate::runs::Extent>>,
    /// A read failed, which does not say where.
    anywhere: bool,
}

impl Gaps {
    fn add(&mut self, runs: &RunSet, error: &Error) {
        self.extents.extend(runs.site_of(error).map(|(_, extent)| extent.clone()));
        self.anywhere |= !matches!(error, Error::Damaged { .. });
    }

    /// Keys must ascend.
    fn may_hold(&mut self, key: &[u8]) -> bool {
        self.extents.retain(|extent| !extent.info.is_before(key));
        self.anywhere || !self.extents.is_empty()
    }
}
