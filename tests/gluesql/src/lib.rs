//! A [GlueSQL](https://docs.rs/gluesql) storage that uses only Thermocline's public API.
//!
//! | Keyspace | Key | Value |
//! |---|---|---|
//! | `schemas` | A table's name | Its schema |
//! | `rows` | The table's name, then the row's key, in SQL's order | The row with its key |
//!
//! Tables share one keyspace, because `CREATE TABLE` and `DROP TABLE` can be rolled back. Each SQL
//! transaction, and each statement outside one, is a Thermocline transaction.

mod encoding;
mod read;
mod transaction;
mod write;

use gluesql_core::error::{Error, Result};
use gluesql_core::store::{
    AlterTable, CustomFunction, CustomFunctionMut, Index, IndexMut, Metadata, Planner,
};
use thermocline::{Db, Keyspace, Transaction};

/// One SQL connection to a store. Several may share a store, and are serializable.
#[derive(Debug)]
pub struct Storage {
    db: Db,
    schemas: Keyspace,
    rows: Keyspace,
    transaction: Option<Transaction>,
}

impl Storage {
    /// Connects to `db`, creating the keyspaces that it lacks.
    pub fn new(db: Db) -> thermocline::Result<Self> {
        Ok(Self {
            schemas: db.create_keyspace("schemas")?,
            rows: db.create_keyspace("rows")?,
            transaction: None,
            db,
        })
    }

    /// GlueSQL plans a statement before it begins a transaction, so there may be none to read in.
    fn read<T>(&self, read: impl FnOnce(&Transaction) -> thermocline::Result<T>) -> Result<T> {
        match &self.transaction {
            Some(transaction) => read(transaction),
            None => read(&self.db.transaction()),
        }
        .map_err(failure)
    }
}

/// GlueSQL carries a storage's errors as text.
fn failure(cause: impl ToString) -> Error {
    Error::StorageMsg(cause.to_string())
}

// GlueSQL's defaults plan queries and alter tables, and refuse indexes and custom functions.
impl AlterTable for Storage {}
impl CustomFunction for Storage {}
impl CustomFunctionMut for Storage {}
impl Index for Storage {}
impl IndexMut for Storage {}
impl Metadata for Storage {}
impl Planner for Storage {}
