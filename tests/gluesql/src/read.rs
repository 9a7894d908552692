//! Queries: gets and ordered scans.

use gluesql_core::data::{Key, Schema, Value};
use gluesql_core::error::Result;
use gluesql_core::store::{RowIter, Store};
use serde::de::DeserializeOwned;
use thermocline::{Iter, Prefix};

use crate::encoding::{decode, row_key, table_prefix};
use crate::{Storage, failure};

impl Store for Storage {
    fn fetch_schema(&self, table: &str) -> Result<Option<Schema>> {
        self.read(|tx| tx.get_in(&self.schemas, table))?.map(decode).transpose()
    }

    fn fetch_all_schemas(&self) -> Result<Vec<Schema>> {
        values(self.read(|tx| Ok(tx.range_in(&self.schemas, ..)))?).collect()
    }

    fn fetch_data(&self, table: &str, key: &Key) -> Result<Option<Vec<Value>>> {
        let key = row_key(table, key)?;
        let stored = self.read(|tx| tx.get_in(&self.rows, key))?;
        Ok(stored.map(decode::<(Key, _)>).transpose()?.map(|(_, row)| row))
    }

    fn scan_data<'a>(&'a self, table: &str) -> Result<RowIter<'a>> {
        let rows = self.read(|tx| Ok(tx.range_in(&self.rows, Prefix(table_prefix(table)))))?;
        Ok(Box::new(values(rows)))
    }
}

fn values<T: DeserializeOwned>(records: Iter) -> impl Iterator<Item = Result<T>> {
    records.map(|record| decode(record.map_err(failure)?.1))
}
