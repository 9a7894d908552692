//! redb, with a transaction for each call. It reads through the page cache.

use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Result;
use redb::{Database, Durability, ReadableDatabase, ReadableTable, TableDefinition};

use super::{Check, CheckRecord, Engine, Resources, bounds};
use crate::workload::Key;

const RECORDS: TableDefinition<&Key, &[u8]> = TableDefinition::new("records");
/// It keeps a record in memory of each commit since the last durable one, which would fill its
/// cgroup.
const PUTS_PER_SYNC: u64 = 50_000;

pub struct Redb {
    database: Database,
    puts: AtomicU64,
}

pub fn open(Resources { fast, memory, .. }: Resources<'_>) -> Result<Redb> {
    let file = fast.join("store.redb");
    let database = Database::builder().set_cache_size(memory as usize).create(file)?;
    Ok(Redb { database, puts: 0.into() })
}

fn commit(database: &Database, key: &Key, value: &[u8], durability: Durability) -> Result<()> {
    let mut transaction = database.begin_write()?;
    transaction.set_durability(durability)?;
    transaction.open_table(RECORDS)?.insert(key, value)?;
    Ok(transaction.commit()?)
}

/// A bound must be a whole key here. This is the first one that is not below `prefix`.
fn padded(prefix: &[u8]) -> Key {
    std::array::from_fn(|at| prefix.get(at).copied().unwrap_or(0))
}

impl Engine for Redb {
    fn put(&self, key: &Key, value: &[u8]) -> Result<()> {
        let is_due = (self.puts.fetch_add(1, Ordering::Relaxed) + 1).is_multiple_of(PUTS_PER_SYNC);
        let durability = if is_due { Durability::Immediate } else { Durability::None };
        commit(&self.database, key, value, durability)
    }

    fn put_synced(&self, key: &Key, value: &[u8]) -> Result<()> {
        commit(&self.database, key, value, Durability::Immediate)
    }

    fn get(&self, key: &Key, check: Check<'_>) -> Result<()> {
        self.multi_get(&[*key], check)
    }

    fn multi_get(&self, keys: &[Key], check: Check<'_>) -> Result<()> {
        let table = self.database.begin_read()?.open_table(RECORDS)?;
        keys.iter().try_for_each(|key| check(table.get(key)?.as_ref().map(|value| value.value())))
    }

    fn scan(
        &self,
        from: &[u8],
        end: Option<&[u8]>,
        count: usize,
        check: CheckRecord<'_>,
    ) -> Result<()> {
        let table = self.database.begin_read()?.open_table(RECORDS)?;
        let (from, end) = (padded(from), end.map(padded));
        table.range(bounds(&from, end.as_ref()))?.take(count).try_for_each(|record| {
            let (key, value) = record?;
            check(key.value(), value.value())
        })
    }

    fn settle(&self) -> Result<()> {
        Ok(self.database.begin_write()?.commit()?)
    }
}
