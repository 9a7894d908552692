//! Verifying a whole store.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use super::Progress;
use crate::base::{Direction, KeyRange, Kind, Slot};
use crate::slow::Row;
use crate::store::{Store, View};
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
    let store: &Store = db.store();
    let mut checked = Checked {
        findings: manifest::verify(&store.fast.disk, &store.slow.medium)?,
        ..Checked::default()
    };
    let segments: Vec<_> =
        store.fast.index.read().segments.iter().map(|usage| usage.segment.clone()).collect();
    let runs = store.slow.runs();
    let total = store.fast.geometry.bytes(segments.len()) + runs.sum(|extent| extent.size());

    for segment in segments {
        checked.records += store.fast.verify_segment(&segment, &mut checked.findings);
        checked.bytes += store.fast.geometry.bytes(1);
        progress(checked.bytes, total);
    }
    let (mut cold_copies, before) = (BTreeSet::new(), checked.findings.len());
    for extent in runs.extents() {
        let mut disagreements = Vec::new();
        store.slow.verify_extent(extent, &mut checked.findings, |row| {
            checked.records += 1;
            disagreements.extend(compare(store, row, &mut cold_copies).err());
        });
        checked.findings.append(&mut disagreements);
        checked.bytes += extent.info.size();
        progress(checked.bytes, total);
    }
    if checked.findings.len() == before {
        find_missing_cold_copies(store, &cold_copies, &mut checked.findings);
    }
    Ok(checked)
}

/// Sets a row of the slow tier beside what the fast tier has of its key.
fn compare(store: &Store, row: &Row, cold_copies: &mut BTreeSet<Slot>) -> Result<()> {
    let index = store.fast.index.read();
    let Some(entry) = index.get(&row.key) else {
        let is_lost = row.version.kind == Kind::Lost;
        return if is_lost {
            store.intact(row.version, row.value.clone()).map(drop)
        } else {
            Ok(())
        };
    };
    let newest = entry.versions[0];
    if newest.version.seq < row.version.seq {
        let offset = store.fast.offset_of(&index.segments.pin(newest.place));
        return Err(store
            .fast
            .disk
            .damaged(offset, "a record that hides a newer one on the slow tier"));
    }
    cold_copies.extend((newest.version.seq == row.version.seq).then_some(entry.slot));
    Ok(())
}

fn find_missing_cold_copies(store: &Store, found: &BTreeSet<Slot>, findings: &mut Vec<Error>) {
    let index = store.fast.index.read();
    let _ = index.scan(&KeyRange::all(), Direction::Forward, |key, entry| {
        let entry = entry();
        let newest = entry.versions[0];
        if entry.has_cold_copy
            && !found.contains(&entry.slot)
            && store.is_present(
                key,
                newest.version,
                View::LATEST,
                index.directives().range_deletes(),
            )
        {
            let offset = store.fast.offset_of(&index.segments.pin(newest.place));
            findings
                .push(store.fast.disk.damaged(offset, "a promoted record whose cold copy is gone"));
        }
        ControlFlow::Continue(())
    });
}
