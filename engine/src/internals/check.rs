//! Verifying a whole store.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::sync::Arc;

use super::Progress;
use super::check_coverage::check_coverage;
use crate::ids::{ExtentId, Seq, Slot};
use crate::keys::{Direction, KeyHash, KeyRange, Kind, Retention};
use crate::log::verify_segment;
use crate::runs::{self, Extent, LookupOptions, Row, Run, RunSet, verify_extent};
use crate::tiers::{Layers, Tiers};
use crate::{Db, Error, Result, manifest};

/// What a check found.
#[derive(Debug, Default)]
pub struct Checked {
    /// Versions of keys that were verified, on both tiers.
    pub records: u64,
    /// The bytes that were read.
    pub bytes: u64,
    /// Each is damage, or a read that failed.
    pub findings: Vec<Error>,
}

/// Verifies every checksum, and that the structures agree. `db` must be open read-only.
pub fn check(db: &Db, progress: Progress<'_>) -> Result<Checked> {
    let tiers = db.tiers();
    let mut checked = Checked {
        findings: manifest::verify(&tiers.log.disk, tiers.slow.storage())?,
        ..Checked::default()
    };
    let segments: Vec<_> =
        tiers.log.index.read().segments.iter().map(|usage| usage.segment.clone()).collect();
    let layers = Layers::beneath(&tiers.log.index.read(), tiers);
    let total = tiers.log.geometry.bytes(segments.len()) + layers.fast.size() + layers.slow.size();

    for segment in segments {
        checked.records += verify_segment(&tiers.log, &segment, &mut checked.findings);
        checked.bytes += tiers.log.geometry.bytes(1);
        progress(checked.bytes, total);
    }
    check_runs(tiers, layers, &mut checked, &mut |bytes| progress(bytes, total));
    Ok(checked)
}

impl Checked {
    /// The part of a [`check`] that reads the runs: no layer has an older version of a key than one
    /// beneath it, and each copy has its original. `db` may be writable, but must have no threads.
    pub fn of_layers(db: &Db) -> Self {
        let (tiers, mut checked) = (db.tiers(), Self::default());
        let layers = Layers::beneath(&tiers.log.index.read(), tiers);
        check_runs(tiers, layers, &mut checked, &mut |_| ());
        checked
    }
}

fn check_runs(
    tiers: &Tiers,
    Layers { fast, slow, deletes, .. }: Layers,
    checked: &mut Checked,
    progress: &mut dyn FnMut(u64),
) {
    let (mut copies, before) = (Copies::new(&fast), checked.findings.len());
    for (at, run) in fast.runs.iter().chain(&slow.runs).enumerate() {
        let is_fast = at < fast.runs.len();
        let above =
            RunSet { runs: fast.runs.iter().take(at).cloned().collect(), ..RunSet::default() };
        for extent in run.extents() {
            let (mut disagreements, mut last_key) = (Vec::new(), None);
            verify_extent(extent, &mut checked.findings, |row| {
                checked.records += 1;
                // A merge has moved the others, and may since have dropped them.
                if run.pieces_for(&row.key).any(|piece| piece.info.id == extent.info.id) {
                    disagreements.extend(compare(tiers, row, &above).err());
                    // The slow tier drops an older version as soon as no snapshot reads it, even
                    // if the later one is on the fast tier.
                    let is_newest =
                        last_key.replace(row.key.clone()).is_none_or(|it| it != row.key);
                    if !(is_fast && row.is_copy) {
                        copies.add_original(tiers, row, at);
                    } else if is_newest
                        && tiers.latest().is_present(&row.key, row.version, &deletes)
                        && !is_overwritten(tiers, row, &above)
                    {
                        copies.add_copy(extent, row);
                    }
                }
            });
            checked.findings.append(&mut disagreements);
            checked.bytes += extent.info.size();
            progress(checked.bytes);
        }
    }
    if checked.findings.len() == before {
        check_coverage(tiers, &mut checked.findings);
        find_missing_cold_copies(tiers, &copies.found_for_log, &mut checked.findings);
        let missing = fast.extents().filter(|extent| copies.has_unmatched(extent));
        checked.findings.extend(
            missing.map(|extent| extent.damaged(0, "a promoted row whose cold copy is gone")),
        );
    }
}

/// What the fast tier says that the slow tier has too.
struct Copies {
    /// Each fast run by itself, so that a newer one hides nothing.
    fast_runs: Vec<RunSet>,
    found_for_log: BTreeSet<Slot>,
    /// A bit for each row of an extent, set for a copy whose original has not been found.
    unmatched: BTreeMap<ExtentId, Vec<u8>>,
}

impl Copies {
    fn new(fast: &RunSet) -> Self {
        let alone = |run: &Arc<Run>| RunSet { runs: vec![run.clone()], ..RunSet::default() };
        Self {
            fast_runs: fast.runs.iter().map(alone).collect(),
            found_for_log: BTreeSet::new(),
            unmatched: BTreeMap::new(),
        }
    }

    /// It must come before its original.
    fn add_copy(&mut self, extent: &Extent, row: &Row) {
        let (bits, at) = (self.unmatched.entry(extent.info.id).or_default(), row.number.0 as usize);
        bits.resize(bits.len().max(at / 8 + 1), 0);
        bits[at / 8] |= 1 << (at % 8);
    }

    /// It may be in a fast run, if its row was promoted during a demotion that never committed.
    /// Only the `newer` fast runs can have a copy.
    fn add_original(&mut self, tiers: &Tiers, Row { key, version, .. }: &Row, newer: usize) {
        let entry = tiers.log.index.read().get(key);
        let in_log = entry.filter(|entry| entry.versions[0].version.seq == version.seq);
        self.found_for_log.extend(in_log.map(|entry| entry.slot));
        let options = LookupOptions { seq: version.seq, warms: true };
        for run in self.fast_runs.iter().take(if self.unmatched.is_empty() { 0 } else { newer }) {
            // A block that cannot be read has been reported.
            let found = runs::get(run, key, KeyHash::of(key), options).ok().and_then(|it| it.found);
            if let Some((row, extent)) = found.filter(|(row, _)| row.version.seq == version.seq)
                && let Some(bits) = self.unmatched.get_mut(&extent.info.id)
                && let Some(byte) = bits.get_mut(row.number.0 as usize / 8)
            {
                *byte &= !(1 << (row.number.0 % 8));
            }
        }
    }

    fn has_unmatched(&self, extent: &Extent) -> bool {
        self.unmatched.get(&extent.info.id).is_some_and(|bits| bits.iter().any(|&byte| byte != 0))
    }
}

/// Whether the log, or the fast runs `above` a row, have a later version of its key.
fn is_overwritten(tiers: &Tiers, Row { key, version, .. }: &Row, above: &RunSet) -> bool {
    let in_log = tiers.log.index.read().get(key).map(|entry| entry.versions[0].version);
    let in_runs = || runs::get(above, key, KeyHash::of(key), LookupOptions::QUIET).ok()?.found;
    in_log.or_else(|| Some(in_runs()?.0.version)).is_some_and(|newest| newest.seq > version.seq)
}

/// Fails if the log, or the fast runs `above` a row, have an older version of its key.
fn compare(tiers: &Tiers, row: &Row, above: &RunSet) -> Result<()> {
    let (key, hash, seq) = (&row.key, KeyHash::of(&row.key), row.version.seq);
    // A block that cannot be read has been reported.
    let find = |seq| {
        runs::get(above, key, hash, LookupOptions { seq, warms: true }).ok().map(|it| it.found)
    };
    let older = |reader| find(reader)?.filter(|(it, _)| it.version.seq < seq);
    // A promoted range leaves out the versions that nobody reads.
    let is_missed = || {
        let Retention { snapshots, range_deletes, .. } = tiers.retention();
        let deleted_at = range_deletes.deleted_at(key, seq);
        // The log may have the tombstone that has replaced a range delete.
        let in_log = tiers.log.index.read().get(key).unwrap_or_default();
        let readers = snapshots.into_iter().chain([Seq::LATEST]);
        let mut readers = readers.filter(|&it| in_log.visible_at(it).is_none());
        readers.any(|it| seq <= it && deleted_at.is_none_or(|end| it < end) && older(it).is_some())
    };
    if let Some((_, extent)) =
        older(seq).filter(|(it, _)| (it.version.kind == Kind::Value && !it.is_copy) || is_missed())
    {
        return Err(extent.damaged(0, "a row that hides a newer one beneath it"));
    }
    let index = tiers.log.index.read();
    let oldest = index.get(key).and_then(|entry| entry.versions.last().copied());
    if let Some(oldest) = oldest.filter(|oldest| oldest.version.seq < seq) {
        let offset = tiers.log.reader().offset_of(&index.segments.pin(oldest.place));
        return Err(tiers.log.disk.damaged(offset, "a record that hides a newer one in a run"));
    }
    drop(index);
    match row.version.kind == Kind::Lost
        && oldest.is_none()
        && matches!(find(Seq::LATEST), Some(None))
    {
        true => tiers.intact(row.version, row.value.clone()).map(drop),
        false => Ok(()),
    }
}

fn find_missing_cold_copies(tiers: &Tiers, found: &BTreeSet<Slot>, findings: &mut Vec<Error>) {
    let index = tiers.log.index.read();
    let _ = index.scan(&KeyRange::all(), Direction::Forward, |key, entry| {
        let entry = entry();
        let newest = entry.versions[0];
        if entry.has_cold_copy
            && !found.contains(&entry.slot)
            && tiers.latest().is_present(key, newest.version, index.directives().range_deletes())
        {
            let offset = tiers.log.reader().offset_of(&index.segments.pin(newest.place));
            findings
                .push(tiers.log.disk.damaged(offset, "a promoted record whose cold copy is gone"));
        }
        ControlFlow::Continue(())
    });
}
