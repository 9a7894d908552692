//! redb, with a transaction for each call. It reads through the page cache.

use anyhow::Result;
use redb::{Database, Durability, ReadableDatabase, ReadableTable, TableDefinition};

use super::{Check, CheckRecord, Engine, Resources, bounds};
use crate::workload::Key;

const RECORDS: TableDefinition<&Key, &[u8]> = TableDefinition::new("records");

pub fn open(Resources { fast, memory, .. }: Resources<'_>) -> Result<Database> {
    Ok(Database::builder().set_cache_size(memory as usize).create(fast.join("store.redb"))?)
}

fn commit(database: &Database, key: &Key, value: &[u8], durability: Durability) -> Result<()> {
    let mut transaction = database.begin_write()?;
    transaction.set_durability(durability)?;
    transaction.open_table(RECORDS)?.insert(key, value)?;
    Ok(transaction.commit()?)
}

impl Engine for Database {
    fn put(&self, key: &Key, value: &[u8]) -> Result<()> {
        commit(self, key, value, Durability::None)
    }

    fn put_synced(&self, key: &Key, value: &[u8]) -> Result<()> {
        commit(self, key, value, Durability::Immediate)
    }

    fn get(&self, key: &Key, check: Check<'_>) -> Result<()> {
        self.multi_get(&[*key], check)
    }

    fn multi_get(&self, keys: &[Key], check: Check<'_>) -> Result<()> {
        let table = self.begin_read()?.open_table(RECORDS)?;
        keys.iter().try_for_each(|key| check(table.get(key)?.as_ref().map(|value| value.value())))
    }

    fn scan(
        &self,
        from: &[u8],
        end: Option<&[u8]>,
        count: usize,
        check: CheckRecord<'_>,
    ) -> Result<()> {
        let table = self.begin_read()?.open_table(RECORDS)?;
        let (from, end) = (<&Key>::try_from(from)?, end.map(<&Key>::try_from).transpose()?);
        table.range(bounds(from, end))?.take(count).try_for_each(|record| {
            let (key, value) = record?;
            check(key.value(), value.value())
        })
    }

    fn settle(&self) -> Result<()> {
        Ok(self.begin_write()?.commit()?)
    }
}
