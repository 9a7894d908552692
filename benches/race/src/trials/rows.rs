//! Rates on small rows that are grouped by owner, with everything on the SSD.

use anyhow::Result;
use rand::RngExt;

use super::{PHASE_LIMIT, SMALL_VALUE_LEN, Trial, UNIFORM_GET};
use crate::engines::Resources;
use crate::results::Table;
use crate::workload::{Client, Keys, Owners, Popularity, Store, Values};

// Sizes and counts are for a million rows.
pub(super) const MEMORY_MIB: u32 = 16;
const FAST_MIB: u32 = 256;
const GETS: u32 = 15_000;
const FIRST_SCANS: u32 = 750;
const SCANS: u32 = 5000;
const MIXED: u32 = 100_000;

impl Trial {
    /// Each phase but the load, the first scans and the full scan is timed after a warm-up.
    pub(super) fn on_rows(&self) -> Result<()> {
        let (fast_bytes, value_len) = (self.scaled_mib(FAST_MIB), SMALL_VALUE_LEN);
        let engine =
            self.contender.open(Resources { fast_bytes, value_len, ..self.resources() })?;
        let owners = Owners::of(self.records);
        let store = Store::new(&*engine, Values::halving(SMALL_VALUE_LEN), self.records)
            .with_keys(Keys::Grouped(owners))
            .with_time_limit(PHASE_LIMIT);
        let report = |row, rate: Result<f64>| Table::Rows.report(row, rate?);
        let warm_rate = |count, call: &(dyn Fn(&mut Client<'_>) -> Result<()> + Sync)| {
            store.rate(1, self.scaled(count), call)?;
            store.rate(1, self.scaled(count), call)
        };
        report("load", store.load())?;

        let get = Popularity::Uniform.reads().operation(self.records)?;
        report(UNIFORM_GET, warm_rate(GETS, &get))?;

        let any_owner = Popularity::Uniform.picker(owners.count)?;
        let scan = |client: &mut Client<'_>| {
            let owner = any_owner(client);
            client.scan_all(owners.rows_of(owner))
        };
        // An engine may rearrange its data for scans. The first ones show it before it has.
        report("first scans of one owner", store.rate(1, self.scaled(FIRST_SCANS), scan))?;
        store.rate(1, self.scaled(SCANS), scan)?;
        report("scan of one owner's 50 rows", warm_rate(SCANS, &scan))?;

        let popular_owner = Popularity::Zipf.picker(owners.count)?;
        let get_or_put = |client: &mut Client<'_>| {
            let owner = popular_owner(client);
            let id = owners.any_row_of(owner, &mut client.random);
            if client.random.random() { client.get(id) } else { client.update(id) }
        };
        report("Zipf over owners, 50% writes", warm_rate(MIXED, &get_or_put))?;

        report("full scan, in rows", store.client().scan_everything())?;
        self.report_peak_memory(Table::Rows)
    }
}
