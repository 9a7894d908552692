//! How much a set of runs holds of a range, judged from the block indexes alone.

use super::RunSet;
use crate::Result;
use crate::keys::{KeyRange, RangeDeletes};

/// The records, less those that tombstones hide, and the bytes.
pub(crate) fn estimate(
    runs: &RunSet,
    range: &KeyRange,
    deletes: &RangeDeletes,
) -> Result<(f64, f64)> {
    let (mut records, mut bytes) = (0.0, 0.0);
    for run in &runs.runs {
        let range =
            KeyRange { start: range.start.clone().max(run.floor.clone()), end: range.end.clone() };
        for extent in run.extents.get(run.extents_in(&range)).unwrap_or_default() {
            let (info, keys) = (&extent.info, extent.info.keys());
            let mut share = 1.0;
            let deleted: Vec<_> =
                deletes.overlapping(&keys).filter(|delete| extent.info.awaits(delete)).collect();
            if !range.covers(&keys) || !deleted.is_empty() {
                let index = extent.index()?;
                // A block counts where its least key would.
                let counts = |block: &usize| {
                    let key = index.fence(*block).max(&info.first[..]);
                    range.contains(key) && !deleted.iter().any(|delete| delete.range.contains(key))
                };
                share =
                    index.blocks_in(&range).filter(counts).count() as f64 / index.blocks() as f64;
            }
            records +=
                share * (info.rows as f64 - info.old_rows as f64 - 2.0 * info.tombstones as f64);
            bytes += share * info.size() as f64;
        }
    }
    Ok((records, bytes))
}
