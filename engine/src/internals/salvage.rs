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
    let (slow_size, fast_size) = (slow.as_ref().map_or(0, |it| it.runs().size()), above.size());
    if let Some(slow) = &slow {
        let before = slow.storage().stats().read_bytes;
        let read = || (slow.storage().stats().read_bytes - before).min(slow_size);
        let mut report = || progress(read(), slow_size + fast_size);
        salvage.copy_runs((&slow.store, &slow.runs()), &above, log.as_deref(), &mut report)?;
    }
    if let Some((log, runs)) = log.zip(fast_runs) {
        let before = log.disk.stats().read_bytes;
        let read = || (log.disk.stats().read_bytes - before).min(fast_size);
        let mut report = || progress(slow_size + read(), slow_size + fast_size);
        salvage.copy_runs((&runs.store, &above), &RunSet::default(), Some(&log), &mut report)?;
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
            if log.is_some_and(|log| log.index.read().get(&key).is_some()) {
                continue;
            }
            let found_above = newest_in(above, &key);
            let is_left_to_above = match &found_above {
                Ok(found) => found.is_some(),
                // It will be counted as lost there, and must not be counted twice.
                Err(_) => {
                    newest_readable_in(above, &key).is_some_and(|it| self.is_present(&key, it))
                }
            };
            if is_left_to_above {
                continue;
            }
            // If the key may have a newer version in a block that was skipped, a lookup fails.
            gaps.retain(|gap| key[..] < gap.end[..]);
            let is_sure = found_above.is_ok()
                && (!gaps.iter().any(|gap| gap.contains(&key)) || newest_in(runs, &key).is_ok());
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

    fn is_present(&self, key: &[u8], version: Version) -> bool {
        self.destination.tiers().latest().is_present(key, version, &self.deletes)
    }

    /// `value` is `None` if it could not be read, or might not be the latest.
    fn copy(&mut self, key: &[u8], version: Version, value: Option<&[u8]>) -> Result<()> {
        let is_present = self.is_present(key, version);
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

/// Fails at a block that cannot be read, unless a newer run has the key.
fn newest_in(runs: &RunSet, key: &[u8]) -> Result<Option<Version>> {
    let lookup = runs::get(runs, key, KeyHash::of(key), LookupOptions::QUIET)?;
    Ok(lookup.found.map(|(row, _)| row.version))
}

/// Passes over the blocks that cannot be read.
fn newest_readable_in(set: &RunSet, key: &[u8]) -> Option<Version> {
    let mut each = set.runs.iter().map(|run| RunSet { runs: vec![run.clone()], ..*set });
    each.find_map(|alone| newest_in(&alone, key).ok()?)
}
