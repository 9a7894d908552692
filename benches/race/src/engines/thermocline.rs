//! Thermocline, with nothing set but its sizes.

use anyhow::Result;
use thermocline::{Db, Keyspace, Options};

use super::{Check, CheckRecord, Engine, Resources, bounds};
use crate::workload::Key;

pub fn open(resources: Resources<'_>) -> Result<Db> {
    let mut options = Options::new().fast_capacity(resources.fast_bytes).memory(resources.memory);
    if let Some(slow) = resources.slow {
        options = options.slow_tier(slow.join("slow.tier"), u64::MAX);
    }
    Ok(options.open(resources.fast)?)
}

impl Engine for Db {
    fn put(&self, key: &Key, value: &[u8]) -> Result<()> {
        Ok(Keyspace::put(self, key, value)?)
    }

    fn put_synced(&self, key: &Key, value: &[u8]) -> Result<()> {
        Keyspace::put(self, key, value)?;
        Ok(self.sync()?)
    }

    fn get(&self, key: &Key, check: Check<'_>) -> Result<()> {
        check(Keyspace::get(self, key)?.as_deref())
    }

    fn multi_get(&self, keys: &[Key], check: Check<'_>) -> Result<()> {
        Keyspace::multi_get(self, keys)?.iter().try_for_each(|value| check(value.as_deref()))
    }

    fn scan(
        &self,
        from: &[u8],
        end: Option<&[u8]>,
        count: usize,
        check: CheckRecord<'_>,
    ) -> Result<()> {
        self.range(bounds(from, end)).take(count).try_for_each(|record| {
            let (key, value) = record?;
            check(&key, &value)
        })
    }

    fn settle(&self) -> Result<()> {
        self.sync()?;
        Db::settle(self)?;
        Ok(())
    }

    fn demote_all(&self) -> Result<()> {
        Ok(Db::demote_all(self)?)
    }

    fn merge_all(&self) -> Result<()> {
        Ok(self.compact()?)
    }
}
