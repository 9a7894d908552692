//! How much a range holds, without reading any record.

use crate::keys::KeyRange;
use crate::tiers::Tiers;
use crate::{Estimate, Result};

pub(crate) fn estimate(tiers: &Tiers, range: KeyRange) -> Result<Estimate> {
    let deletes = tiers.log.index.read().directives().range_deletes().clone();
    let (cold_records, slow_bytes) = crate::runs::estimate(&tiers.slow.runs(), &range, &deletes)?;
    let (run_records, run_bytes) = crate::runs::estimate(&tiers.fast.runs(), &range, &deletes)?;
    let (index, mut log_records, mut log_bytes) = (tiers.log.index.read(), 0.0, 0);
    let scale = index.sample(&range, |key, entry| {
        let newest = entry.versions[0];
        if tiers.latest().is_present(key, newest.version, &deletes) {
            log_records += f64::from(!entry.has_cold_copy);
            log_bytes += index.segments.footprint(newest.place, key.len());
        }
    });
    Ok(Estimate {
        records: (scale * log_records + run_records + cold_records.max(0.0)).round() as u64,
        fast_bytes: (scale * log_bytes as f64 + run_bytes) as u64,
        slow_bytes: slow_bytes as u64,
    })
}
