//! Replacing range deletes by tombstones, when there are too many to keep in memory.
//!
//! A tombstone takes the commit number of its range delete, so every reader sees what it saw before,
//! and no snapshot has to be waited for. From then on it moves down the layers like any other.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use super::sweep::sweep_cache;
use crate::Result;
use crate::ids::Seq;
use crate::keys::{Key, KeyHash, KeyRange, Kind, RangeDelete, Version};
use crate::log::{LogVersion, Role, StoredValue};
use crate::runs::{MergedCursor, RunSet};
use crate::tiers::{Need, Tiers};

/// A step deals with one key or range for each so many bytes that range deletes may take.
const BYTES_PER_ITEM: u64 = 1024;

/// It goes round the key space, so that neighbours share their reads.
#[derive(Default)]
pub(super) struct DeleteExpander {
    /// Set when they pass their limit, and cleared at half of it.
    is_expanding: bool,
    position: Key,
    /// The one whose keys before `position` have their tombstones.
    under_way: Option<RangeDelete>,
    /// The rounds in a row that have retired none. The first leaves out those that cover whole
    /// pieces, which a purge will drop at no cost.
    idle_rounds: u8,
    has_retired: bool,
    /// After two such rounds it rests, until the [`state`] as of that commit changes.
    stuck_at: Option<(Seq, (usize, Seq))>,
}

/// What the runs have of a key, from the point of view of one range delete.
#[derive(Clone, Copy, Default)]
struct InRuns {
    has_older: bool,
    /// The first version that it does not hide.
    spared: Option<Seq>,
}

enum Expansion {
    Complete,
    /// A snapshot sees a key as deleted that has since been written again.
    Blocked,
    Unreadable,
    Paused,
}

impl DeleteExpander {
    /// No demotion or spill may be under way. Returns false if none is due, or there is no room.
    pub(super) fn step(&mut self, tiers: &Tiers) -> Result<bool> {
        if !self.is_due(tiers) {
            return Ok(false);
        }
        let _span = tracing::info_span!("expanding range deletes").entered();
        let (retention, layers) = (tiers.retention(), [tiers.fast.runs(), tiers.slow.runs()]);
        let unvisited = |start: &Key| KeyRange { start: start.clone(), ..KeyRange::all() };
        let mut cursors = [(&tiers.fast.store, &layers[0]), (&tiers.slow.store, &layers[1])].map(
            |(store, set)| MergedCursor::for_probing(store, &set.runs, &unvisited(&self.position)),
        );
        let (start, mut budget) =
            (self.position.clone(), (tiers.budget.range_deletes / BYTES_PER_ITEM).max(64));
        while budget > 0 {
            let rest = unvisited(&self.position);
            let is_next = |delete: &&RangeDelete| {
                delete.range.start >= rest.start
                    && (self.idle_rounds > 0 || !covers_a_piece(delete, &layers))
            };
            let next = || retention.range_deletes.overlapping(&rest).find(is_next).cloned();
            let Some(delete) = self.under_way.take().or_else(next) else {
                self.end_round(tiers);
                return Ok(true);
            };
            budget -= 1;
            let mut keys = delete.range.intersection(&rest);
            match expand(tiers, &mut keys, delete.seq, &mut cursors, &mut budget)? {
                Expansion::Complete => {
                    if tiers.range_deletes.cache_swept() < delete.seq {
                        sweep_cache(tiers, &retention);
                    }
                    tiers.log.index.write().retire(&delete);
                    self.has_retired = true;
                }
                Expansion::Blocked => {}
                // The cursors may have passed keys of the next.
                Expansion::Unreadable => budget = 0,
                Expansion::Paused => {
                    (self.position, self.under_way) = (keys.start, Some(delete));
                    return Ok(self.position != start);
                }
            }
            self.position = delete.range.end;
        }
        Ok(true)
    }

    /// For after the slow tier has been given another chance.
    pub(super) fn try_again(&mut self) {
        self.stuck_at = None;
    }

    fn is_due(&mut self, tiers: &Tiers) -> bool {
        let index = tiers.log.index.read();
        let (memory, limit) =
            (index.directives().range_delete_memory(), tiers.budget.range_deletes);
        self.is_expanding = memory > limit || (self.is_expanding && memory > limit / 2);
        self.stuck_at.take_if(|(seq, then)| *then != state(tiers, *seq));
        // An ingest has cleared the log of its keys, and no older version of one may enter it.
        self.is_expanding
            && self.stuck_at.is_none()
            && !index.is_ingesting()
            && !tiers.health.is_resting()
    }

    fn end_round(&mut self, tiers: &Tiers) {
        self.position.clear();
        self.idle_rounds =
            if std::mem::take(&mut self.has_retired) { 0 } else { self.idle_rounds + 1 };
        if self.idle_rounds == 2 {
            let seq = tiers.log.index.read().visible;
            (self.stuck_at, self.idle_rounds) = (Some((seq, state(tiers, seq))), 0);
        }
    }
}

/// The snapshots from before `seq`, any of which may be in the way, and the latest range delete.
fn state(tiers: &Tiers, seq: Seq) -> (usize, Seq) {
    (tiers.snapshots.borrow_retention().snapshots_before(seq), tiers.range_deletes.latest())
}

fn covers_a_piece(delete: &RangeDelete, layers: &[Arc<RunSet>]) -> bool {
    let mut pieces = layers.iter().flat_map(|runs| runs.pieces_in(&delete.range));
    pieces.any(|piece| delete.range.covers(piece.keys()))
}

/// Gives a tombstone to each of `keys` that has a version before `seq`, and moves the range past them.
fn expand(
    tiers: &Tiers,
    keys: &mut KeyRange,
    seq: Seq,
    cursors: &mut [MergedCursor; 2],
    budget: &mut u64,
) -> Result<Expansion> {
    let Ok((found, end)) = find_keys(tiers, keys, seq, cursors, *budget as usize + 1) else {
        return Ok(Expansion::Unreadable);
    };
    for (key, in_runs) in found {
        *budget = budget.saturating_sub(1);
        keys.start = key;
        match add_tombstone(tiers, &keys.start, seq, in_runs)? {
            Expansion::Complete => {}
            other => return Ok(other),
        }
    }
    keys.start = end;
    Ok(if keys.is_empty() { Expansion::Complete } else { Expansion::Paused })
}

/// The first of `keys` that any layer has, up to `most` from each, and the key before which that is all of them.
fn find_keys(
    tiers: &Tiers,
    keys: &KeyRange,
    seq: Seq,
    cursors: &mut [MergedCursor; 2],
    most: usize,
) -> Result<(BTreeMap<Key, InRuns>, Key)> {
    let (mut found, mut keys) = (BTreeMap::<Key, InRuns>::new(), keys.clone());
    let mut unvisited = keys.clone();
    tiers.log.visit_index(&mut unvisited, |_, key, _| {
        if found.len() == most {
            return ControlFlow::Break(());
        }
        found.insert(key.into(), InRuns::default());
        ControlFlow::Continue(())
    });
    keys.end = unvisited.start;
    for cursor in cursors {
        cursor.skip_to(&KeyRange { start: keys.start.clone(), ..KeyRange::all() });
        let mut left = most;
        while let Some(key) = cursor.peek()?.filter(|key| keys.contains(key)) {
            let Some(fewer) = left.checked_sub(1) else {
                keys.end = key[..].into();
                break;
            };
            left = fewer;
            let in_runs = found.entry(key[..].into()).or_default();
            for row in cursor.take(&key) {
                match row.version.seq < seq {
                    true => in_runs.has_older = true,
                    false => in_runs.spared = Some(row.version.seq),
                }
            }
        }
    }
    found.split_off(&keys.end);
    Ok((found, keys.end))
}

fn add_tombstone(tiers: &Tiers, key: &[u8], seq: Seq, in_runs: InRuns) -> Result<Expansion> {
    let (version, nothing) = (Version::new(seq, Kind::Tombstone), StoredValue::new(&[]));
    let record = nothing.record(Role::Write, key, version);
    loop {
        // With the log held, the key cannot be written between the check and the edit.
        let mut log = tiers.log.writer();
        let in_log = tiers.log.index.read().get(key).unwrap_or_default().versions;
        let in_log = || in_log.iter().map(|located| located.version.seq);
        if !in_runs.has_older && in_log().all(|other| other >= seq) {
            return Ok(Expansion::Complete);
        }
        if let Some(spared) = in_log().filter(|&other| other >= seq).chain(in_runs.spared).min() {
            let is_needed = tiers.snapshots.borrow_retention().is_read_between(seq, spared);
            return Ok(if is_needed { Expansion::Blocked } else { Expansion::Complete });
        }
        let need = Need::for_expansion(log.segments_needed(&[record]));
        if tiers.has_room(&log, need) {
            let place = log.append(&record)?;
            tiers.log.index.write().edit(key, |entry| {
                match entry.versions.is_empty() {
                    true => entry.slot = tiers.heat.enter(tiers.heat.untouched(0)),
                    false => tiers.heat.delete(entry.slot),
                }
                entry.has_cold_copy = false;
                entry.versions.insert(0, LogVersion { version, place });
            });
            tiers.caches.records.remove(KeyHash::of(key));
            tiers.wakers.log.wake();
            return Ok(Expansion::Complete);
        }
        drop(log);
        if !tiers.extend_plan(&tiers.occupancy(), need)? {
            return Ok(Expansion::Paused);
        }
    }
}
