//! Statements that change tables or rows.

use gluesql_core::data::{Key, Schema, Value};
use gluesql_core::error::Result;
use gluesql_core::store::StoreMut;
use thermocline::{Prefix, Transaction};

use crate::encoding::{decode, encode, row_key, table_prefix};
use crate::{Storage, failure};

impl StoreMut for Storage {
    fn insert_schema(&mut self, schema: &Schema) -> Result<()> {
        open(&mut self.transaction)?.put_in(&self.schemas, &schema.table_name, encode(schema)?);
        Ok(())
    }

    fn delete_schema(&mut self, table: &str) -> Result<()> {
        let tx = open(&mut self.transaction)?;
        tx.delete_in(&self.schemas, table);
        tx.delete_range_in(&self.rows, Prefix(table_prefix(table)));
        Ok(())
    }

    /// Numbers the rows on from the table's last, which a reverse scan finds.
    fn append_data(&mut self, table: &str, rows: Vec<Vec<Value>>) -> Result<()> {
        let mut stored =
            open(&mut self.transaction)?.range_in(&self.rows, Prefix(table_prefix(table)));
        let last = stored.next_back().transpose().map_err(failure)?;
        let first = match last.map(|(_, row)| decode::<(Key, Vec<Value>)>(row)).transpose()? {
            None => 0,
            Some((Key::U64(last), _)) => last + 1,
            Some(_) => return Err(failure(format!("the rows of {table} need a primary key"))),
        };
        self.insert_data(table, (first..).map(Key::U64).zip(rows).collect())
    }

    /// The value repeats the key, because GlueSQL's ordered encoding of keys cannot be decoded.
    fn insert_data(&mut self, table: &str, rows: Vec<(Key, Vec<Value>)>) -> Result<()> {
        let tx = open(&mut self.transaction)?;
        for keyed_row in rows {
            tx.put_in(&self.rows, row_key(table, &keyed_row.0)?, encode(&keyed_row)?);
        }
        Ok(())
    }

    fn delete_data(&mut self, table: &str, keys: Vec<Key>) -> Result<()> {
        let tx = open(&mut self.transaction)?;
        for key in keys {
            tx.delete_in(&self.rows, row_key(table, &key)?);
        }
        Ok(())
    }
}

fn open(transaction: &mut Option<Transaction>) -> Result<&mut Transaction> {
    transaction.as_mut().ok_or_else(|| failure("a write needs a transaction; begin one"))
}
