//! Verifying that, in a covered range, the fast tier alone gives every reader the answer that all
//! three layers would.

use crate::ids::Seq;
use crate::keys::{Direction, KeyHash, ReadPoint};
use crate::runs::{self, LookupOptions, MergedCursor};
use crate::tiers::{Layers, ReadView, Tiers};
use crate::{Error, Result};

/// A block that cannot be read is left for the check of the runs to report.
pub(super) fn check_coverage(tiers: &Tiers, findings: &mut Vec<Error>) {
    let (coverage, slow) = (tiers.fast.coverage(), tiers.slow.runs());
    for range in coverage.ranges() {
        let mut cursor =
            MergedCursor::for_scan(&tiers.slow.store, &slow.runs, &range.keys, Direction::Forward);
        while let Ok(Some(key)) = cursor.peek() {
            cursor.take(&key);
            let mut readers = tiers.retention().snapshots;
            readers.dedup();
            let mut readers = readers.into_iter().chain([Seq::LATEST]);
            if let Some(finding) = readers.find_map(|seq| missed_row(tiers, &key, seq).ok()?) {
                findings.push(finding);
                break;
            }
        }
    }
}

/// Reports a value that a reader of the commits up to `seq` should see, and would not look for. It
/// takes its own view of the store, which may be changing.
fn missed_row(tiers: &Tiers, key: &[u8], seq: Seq) -> Result<Option<Error>> {
    let index = tiers.log.index.read();
    let is_in_log = index.get(key).is_some_and(|entry| entry.visible_at(seq).is_some());
    let layers = Layers::beneath(&index, tiers);
    drop(index);
    let find = |runs| runs::get(runs, key, KeyHash::of(key), LookupOptions { seq, warms: true });
    if is_in_log || !layers.is_covered(key) || find(&layers.fast)?.found.is_some() {
        return Ok(None);
    }
    let read_point = Some(ReadPoint { seq, time: tiers.clock.now() });
    let view = ReadView { read_point, ..tiers.latest() };
    let missed = find(&layers.slow)?.found.filter(|(row, _)| {
        view.is_present(key, row.version, &layers.deletes)
            && (seq == Seq::LATEST || tiers.retention().snapshots.contains(&seq))
    });
    Ok(missed.map(|(_, extent)| extent.damaged(0, "a row that its covered range lacks")))
}
