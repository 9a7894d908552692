//! Copying whatever is readable of a store into another.

use std::collections::btree_map::{BTreeMap, Entry};
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use super::Progress;
use crate::fast::FastRuns;
use crate::keys::KeyspaceId;
use crate::keys::{Direction, Key, KeyHash, KeyRange, Kind, RangeDeletes, Version};
use crate::log::Log;
use crate::manifest::ReadableTiers;
use crate::runs::{self, LookupOptions, MergedCursor, RunSet, RunStore};
use crate::store::open_readable_tiers;
use crate::write::Change;
use crate::{Db, Error, Keyspace, Result};

/// The most lost keys that are listed.
const LISTED_KEYS: usize = 10_000;
/// Records of the log that are read together.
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
    if let Some(index) = fast.as_ref().map(|(log, _)| log.index.read()) {
        salvage.deletes = index.directives().range_deletes().clone();
        definitions.extend(
            index.directives().definitions().map(|(id, definition)| (id, definition.clone())),
        );
    }
    for (id, definition) in &definitions {
        salvage.keyspace(*id, Some(&definition.name))?;
    }
    // Cold records go first, so that the hot ones end up on the new fast tier.
    let (log, fast_runs) = fast.unzip();
    let above = fast_runs.as_ref().map(FastRuns::runs).unwrap_or_default();
    if let Some(slow) = &slow {
        let (total, before) =
            (slow.runs().sum(|extent| extent.size()), slow.storage().stats().read_bytes);
        let mut report =
            || progress((slow.storage().stats().read_bytes - before).min(total), total);
        salvage.copy_runs((&slow.store, &slow.runs()), &above, log.as_deref(), &mut report)?;
    }
    if let Some((log, runs)) = log.zip(fast_runs) {
        salvage.copy_runs((&runs.store, &above), &RunSet::default(), Some(&log), &mut || ())?;
        salvage.copy_log(&log)?;
    }
    for (id, definition) in definitions {
        // The records matter more than where they are.
        let _ = salvage.keyspace(id, None)?.set_placement(definition.placement);
    }
    destination.sync()?;
    Ok(salvage.outcome)
}

impl Salvage<'_> {
    /// Leaves out the keys that the runs `above`, or the log, have.
    fn copy_runs(
        &mut self,
        (store, runs): (&Arc<RunStore>, &RunSet),
        above: &RunSet,
        log: Option<&Log>,
        report: &mut dyn FnMut(),
    ) -> Result<()> {
        let mut cursor =
            MergedCursor::for_scan(store, &runs.runs, &KeyRange::all(), Direction::Forward);
        let mut gaps = Vec::<KeyRange>::new();
        loop {
            let key = match cursor.peek_or_gap() {
                Ok(Some(key)) => key,
                Ok(None) => return Ok(()),
                Err((_, gap)) => {
                    gaps.push(gap.keys);
                    self.outcome.unreadable.push(gap.error);
                    continue;
                }
            };
            let newest = cursor.take(&key).remove(0);
            let look_in = |runs| runs::get(runs, &key, KeyHash::of(&key), LookupOptions::QUIET);
            let is_above = look_in(above).map(|lookup| lookup.found.is_some());
            if log.is_some_and(|log| log.index.read().get(&key).is_some())
                || matches!(is_above, Ok(true))
            {
                continue;
            }
            // If the key may have a newer version in a block that was skipped, a lookup fails.
            gaps.retain(|gap| key[..] < gap.end[..]);
            let is_sure = is_above.is_ok()
                && (!gaps.iter().any(|gap| gap.contains(&key)) || look_in(runs).is_ok());
            self.copy(&key, newest.version, is_sure.then_some(&newest.value))?;
            if self.outcome.copied.is_multiple_of(STRETCH as u64) {
                report();
            }
        }
    }

    fn copy_log(&mut self, log: &Log) -> Result<()> {
        let mut range = KeyRange::all();
        loop {
            let (index, mut stretch) = (log.index.read(), Vec::new());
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
                self.copy(key, *version, log.reader().read_value(pinned).ok().as_deref())?;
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
