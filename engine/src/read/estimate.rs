//! How much a range holds, without reading any record.

use std::ops::ControlFlow;

use crate::keys::KeyRange;
use crate::tiers::Tiers;
use crate::{Estimate, Result};

pub(crate) fn estimate(tiers: &Tiers, range: KeyRange) -> Result<Estimate> {
    let deletes = tiers.log.index.read().directives().range_deletes().clone();
    let (cold_records, slow_bytes) = crate::runs::estimate(&tiers.slow.runs(), &range, &deletes)?;
    let (mut hot_records, run_bytes) = crate::runs::estimate(&tiers.fast.runs(), &range, &deletes)?;
    let mut fast_bytes = run_bytes as u64;
    tiers.log.visit_index(&mut range.clone(), |index, key, entry| {
        let entry = entry();
        let newest = entry.versions[0];
        if tiers.latest().is_present(key, newest.version, &deletes) {
            hot_records += f64::from(!entry.has_cold_copy);
            fast_bytes += index.segments.footprint(newest.place, key.len());
        }
        ControlFlow::Continue(())
    });
    Ok(Estimate {
        records: (hot_records + cold_records.max(0.0)).round() as u64,
        fast_bytes,
        slow_bytes: slow_bytes as u64,
    })
}
