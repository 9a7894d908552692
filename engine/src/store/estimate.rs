//! How much a range holds, without reading any record.

use std::ops::ControlFlow;

use super::{Store, View};
use crate::base::KeyRange;
use crate::{Estimate, Result};

impl Store {
    pub(crate) fn estimate(&self, range: KeyRange) -> Result<Estimate> {
        let deletes = self.fast.index.read().directives().range_deletes().clone();
        let (cold_records, slow_bytes) = self.slow.estimate(&self.slow.runs(), &range, &deletes)?;
        let (mut hot_records, mut fast_bytes) = (0.0, 0);
        self.visit_index(&mut range.clone(), |index, key, entry| {
            let entry = entry();
            let newest = entry.versions[0];
            if self.is_present(key, newest.version, View::LATEST, &deletes) {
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
}
