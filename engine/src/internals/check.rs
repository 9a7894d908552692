//! Verifying a whole store.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use super::Progress;
use crate::ids::Slot;
use crate::keys::{Direction, KeyRange, Kind};
use crate::log::verify_segment;
use crate::runs::{Row, verify_extent};
use crate::tiers::Tiers;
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
    let runs = tiers.slow.runs();
    let total = tiers.log.geometry.bytes(segments.len()) + runs.sum(|extent| extent.size());

    for segment in segments {
        checked.records += verify_segment(&tiers.log, &segment, &mut checked.findings);
        checked.bytes += tiers.log.geometry.bytes(1);
        progress(checked.bytes, total);
    }
    let (mut cold_copies, before) = (BTreeSet::new(), checked.findings.len());
    for extent in runs.extents() {
        let mut disagreements = Vec::new();
        verify_extent(extent, &mut checked.findings, |row| {
            checked.records += 1;
            disagreements.extend(compare(tiers, row, &mut cold_copies).err());
        });
        checked.findings.append(&mut disagreements);
        checked.bytes += extent.info.size();
        progress(checked.bytes, total);
    }
    if checked.findings.len() == before {
        find_missing_cold_copies(tiers, &cold_copies, &mut checked.findings);
    }
    Ok(checked)
}

/// Sets a row of the slow tier beside what the fast tier has of its key.
fn compare(tiers: &Tiers, row: &Row, cold_copies: &mut BTreeSet<Slot>) -> Result<()> {
    let index = tiers.log.index.read();
    let Some(entry) = index.get(&row.key) else {
        let is_lost = row.version.kind == Kind::Lost;
        return if is_lost {
            tiers.intact(row.version, row.value.clone()).map(drop)
        } else {
            Ok(())
        };
    };
    let newest = entry.versions[0];
    if newest.version.seq < row.version.seq {
        let offset = tiers.log.reader().offset_of(&index.segments.pin(newest.place));
        return Err(tiers
            .log
            .disk
            .damaged(offset, "a record that hides a newer one on the slow tier"));
    }
    cold_copies.extend((newest.version.seq == row.version.seq).then_some(entry.slot));
    Ok(())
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
