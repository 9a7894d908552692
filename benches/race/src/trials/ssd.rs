//! Rates with everything on the SSD.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{SMALL_VALUE_LEN, Trial, VALUE_LEN};
use crate::process;
use crate::results::Table;
use crate::workload::Popularity::{Hotspot, Latest, Uniform, Zipf};
use crate::workload::{Client, Mix, Store, Values};

pub const UNIFORM_GET: &str = "uniform get";
pub const MULTI_GET: &str = "multi_get of 64, in keys";
pub const MULTI_GET_KEYS: u32 = 64;

/// Few enough for every cache, even one that holds a whole block for each.
const CACHED: Mix = Hotspot { operations: 1.0, records: 0.005 }.reads();

const YCSB: [(&str, Mix, u32); 6] = [
    ("C: reads", Zipf.reads(), 50_000),
    ("B: 5% updates", Zipf.with_updates(0.05), 50_000),
    ("A: 50% updates", Zipf.with_updates(0.5), 100_000),
    ("F: 50% read-modify-writes", Mix { read_modify_writes: 0.5, ..Zipf.reads() }, 50_000),
    ("D: 5% inserts, reads of the latest", Mix { inserts: 0.05, ..Latest.reads() }, 50_000),
    ("E: 5% inserts, scans of 1 to 100", Mix { inserts: 0.05, scans: 0.95, ..Zipf.reads() }, 1500),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ValueKind {
    Short,
    Text,
}

impl Trial {
    pub(super) fn on_the_ssd(&self) -> Result<()> {
        let engine = self.contender.open(self.resources())?;
        let store = Store::new(&*engine, Values::halving(VALUE_LEN), self.records);
        let report = |row, rate: Result<f64>| Table::Ssd.report(row, rate?);
        report("load, one thread", store.load())?;

        // A pass that is not reported only warms the caches.
        self.multi_gets(&store, 128_000)?;
        report(UNIFORM_GET, store.rate_of(Uniform.reads(), 1, self.scaled(60_000)))?;
        report(MULTI_GET, self.multi_gets(&store, 192_000))?;

        store.rate_of(CACHED, 4, self.scaled(100_000))?;
        report("get from the cache", store.rate_of(CACHED, 1, self.scaled(1_000_000)))?;
        report("get from the cache, 2 threads", store.rate_of(CACHED, 2, self.scaled(2_000_000)))?;

        store.rate_of(Zipf.reads(), 8, self.scaled(1_000_000))?;
        report("Zipf, 50% writes", store.rate_of(Zipf.with_updates(0.5), 1, self.scaled(250_000)))?;
        for (row, mix, count) in YCSB {
            Table::Ycsb.report(row, store.rate_of(mix, 1, self.scaled(count))?)?;
        }

        let pick = Uniform.picker(self.records)?;
        let synced_put = |client: &mut Client<'_>| {
            let id = pick(client);
            client.update_synced(id)
        };
        report("synced put", store.rate(1, self.scaled(8000), synced_put))?;
        report("synced put, 16 threads", store.rate(16, self.scaled(32_000), synced_put))?;
        Table::Memory.report("peak resident, without the page cache", process::peak_resident_mib()?)
    }

    pub(super) fn with_values(&self, kind: ValueKind) -> Result<()> {
        let (name, values) = match kind {
            ValueKind::Short => ("100 bytes", Values::halving(SMALL_VALUE_LEN)),
            ValueKind::Text => ("1,000 bytes of text", Values::text(VALUE_LEN, &self.text)?),
        };
        let engine = self.contender.open(self.resources())?;
        let store = Store::new(&*engine, values, self.records);
        let report =
            |row, rate: Result<f64>| Table::Values.report(&format!("{name}: {row}"), rate?);
        report("load", store.load())?;
        self.multi_gets(&store, 128_000)?;
        report(UNIFORM_GET, store.rate_of(Uniform.reads(), 1, self.scaled(20_000)))?;
        report("Zipf, 50% writes", store.rate_of(Zipf.with_updates(0.5), 1, self.scaled(100_000)))
    }

    /// Keys a second.
    fn multi_gets(&self, store: &Store<'_>, keys: u32) -> Result<f64> {
        let pick = Uniform.picker(self.records)?;
        let calls = store.rate(1, self.scaled(keys) / MULTI_GET_KEYS, |client| {
            let ids: Vec<_> = (0..MULTI_GET_KEYS).map(|_| pick(client)).collect();
            client.multi_get(&ids)
        })?;
        Ok(calls * f64::from(MULTI_GET_KEYS))
    }
}
