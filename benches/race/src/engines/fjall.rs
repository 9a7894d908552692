//! fjall. It reads through the page cache.

use std::time::Duration;

use anyhow::Result;
use fjall::{Database, Keyspace, KeyspaceCreateOptions, PersistMode};

use super::{Check, CheckRecord, Engine, Resources, bounds};
use crate::workload::Key;

pub struct Fjall {
    database: Database,
    records: Keyspace,
}

pub fn open(Resources { fast, memory, .. }: Resources<'_>) -> Result<Fjall> {
    let memtable = memory / 5;
    let database = Database::builder(fast).cache_size(memory - 2 * memtable).open()?;
    let options = || KeyspaceCreateOptions::default().max_memtable_size(memtable);
    Ok(Fjall { records: database.keyspace("records", options)?, database })
}

impl Engine for Fjall {
    fn put(&self, key: &Key, value: &[u8]) -> Result<()> {
        Ok(self.records.insert(&key[..], value)?)
    }

    fn put_synced(&self, key: &Key, value: &[u8]) -> Result<()> {
        self.put(key, value)?;
        Ok(self.database.persist(PersistMode::SyncData)?)
    }

    fn get(&self, key: &Key, check: Check<'_>) -> Result<()> {
        check(self.records.get(key)?.as_deref())
    }

    fn scan(
        &self,
        from: &[u8],
        end: Option<&[u8]>,
        count: usize,
        check: CheckRecord<'_>,
    ) -> Result<()> {
        self.records.range::<&[u8], _>(bounds(from, end)).take(count).try_for_each(|record| {
            let (key, value) = record.into_inner()?;
            check(&key, &value)
        })
    }

    /// It has no call that waits, so this looks until it is idle twice running.
    fn settle(&self) -> Result<()> {
        self.database.persist(PersistMode::SyncData)?;
        let mut idle = 0;
        while idle < 2 {
            std::thread::sleep(Duration::from_millis(2));
            let work = self.records.sealed_memtable_count() + self.database.active_compactions();
            idle = if work == 0 { idle + 1 } else { 0 };
        }
        Ok(())
    }
}
