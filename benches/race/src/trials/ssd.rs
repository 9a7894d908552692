//! Rates with everything on the SSD.

use std::fs;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{PHASE_LIMIT, SMALL_VALUE_LEN, TIERED_FAST_MIB, Trial, VALUE_LEN};
use crate::engines::Resources;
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

const SYNCED: [(&str, u32, u32); 2] =
    [("synced put", 1, 8000), ("synced put, 16 threads", 16, 32_000)];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ValueKind {
    Short,
    Text,
}

impl Trial {
    pub(super) fn on_the_ssd(&self) -> Result<()> {
        let engine = self.contender.open(self.resources())?;
        let store = Store::new(&*engine, Values::halving(VALUE_LEN), self.records)
            .with_time_limit(PHASE_LIMIT);
        let report = |row, rate: Result<f64>| Table::Ssd.report(row, rate?);
        report("load, one thread", store.load())?;

        // A pass that is not reported only warms the caches.
        self.multi_gets(&store, 128_000)?;
        report(UNIFORM_GET, store.rate_of(Uniform.reads(), 1, self.scaled(60_000)))?;
        let keys = self.multi_gets(&store, 192_000)?;
        // The threads of that phase have ended, and their rings with them.
        store.client().multi_get(&Vec::from_iter(0..16 * MULTI_GET_KEYS))?;
        let handicap = engine.multi_get_handicap()?.map(Into::into);
        Table::Ssd.figure(MULTI_GET, keys).with_note(handicap).report()?;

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
        for (row, threads, count) in SYNCED {
            match engine.cannot_sync() {
                Some(reason) => Table::Ssd.blank(row, reason).report()?,
                None => report(row, store.rate(threads, self.scaled(count), synced_put))?,
            }
        }
        self.report_peak_memory(Table::Ssd)
    }

    /// It has the memory of the load that fits, so that only the fast tier's size differs.
    pub(super) fn overflowing(&self) -> Result<()> {
        let (fast, slow) = (self.fast.join("fast"), self.fast.join("slow"));
        [&fast, &slow].into_iter().try_for_each(fs::create_dir)?;
        let fast_bytes = self.scaled_mib(TIERED_FAST_MIB);
        let resources =
            Resources { fast: &fast, fast_bytes, slow: Some(&slow), ..self.resources() };
        let engine = self.contender.open(resources)?;
        let store = Store::new(&*engine, Values::halving(VALUE_LEN), self.records);
        Table::Overflow.report("load that overflows the fast tier", store.load()?)
    }

    pub(super) fn with_values(&self, kind: ValueKind) -> Result<()> {
        let (table, value_len, values) = match kind {
            ValueKind::Short => {
                (Table::ShortValues, SMALL_VALUE_LEN, Values::halving(SMALL_VALUE_LEN))
            }
            ValueKind::Text => (Table::TextValues, VALUE_LEN, Values::text(VALUE_LEN, &self.text)?),
        };
        let engine = self.contender.open(Resources { value_len, ..self.resources() })?;
        let store = Store::new(&*engine, values, self.records).with_time_limit(PHASE_LIMIT);
        let report = |row, rate: Result<f64>| table.report(row, rate?);
        report("load", store.load())?;
        self.multi_gets(&store, 128_000)?;
        report(UNIFORM_GET, store.rate_of(Uniform.reads(), 1, self.scaled(20_000)))?;
        report("Zipf, 50% writes", store.rate_of(Zipf.with_updates(0.5), 1, self.scaled(100_000)))
    }

    /// Keys per second.
    fn multi_gets(&self, store: &Store<'_>, keys: u32) -> Result<f64> {
        let pick = Uniform.picker(self.records)?;
        let calls = store.rate(1, self.scaled(keys) / MULTI_GET_KEYS, |client| {
            let ids: Vec<_> = (0..MULTI_GET_KEYS).map(|_| pick(client)).collect();
            client.multi_get(&ids)
        })?;
        Ok(calls * f64::from(MULTI_GET_KEYS))
    }
}
