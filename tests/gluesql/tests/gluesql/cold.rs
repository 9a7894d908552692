//! A storage whose every statement starts with all records on the slow tier.

use std::path::Path;

use gluesql_core::data::{Key, Schema, Value};
use gluesql_core::error::Result;
use gluesql_core::prelude::Glue;
use gluesql_core::store::{
    AlterTable, CustomFunction, CustomFunctionMut, Index, IndexMut, Metadata, Planner, RowIter,
    Store, StoreMut, Transaction,
};
use thermocline::{Db, Options, Tier};
use thermocline_gluesql::Storage;

pub(crate) fn open(directory: impl AsRef<Path>) -> Db {
    Options::new().fast_capacity(4 << 20).memory(4 << 20).open(directory).unwrap()
}

pub(crate) fn connect(db: &Db) -> Glue<Cold> {
    Glue::new(Cold { storage: Storage::new(db.clone()).unwrap(), db: db.clone() })
}

pub(crate) struct Cold {
    storage: Storage,
    db: Db,
}

impl Cold {
    fn demote_everything(&self) {
        // A range that a scan has asked for waits up to a second, and would come back in between.
        self.db.settle().unwrap();
        self.db.demote_all().unwrap();
        for keyspace in self.db.keyspaces() {
            for key in keyspace.without_heat().iter().keys().map(Result::unwrap) {
                assert_eq!(keyspace.tier_of(&key).unwrap(), Some(Tier::Slow), "{key:?}");
            }
        }
    }
}

impl Transaction for Cold {
    /// GlueSQL calls this before it executes each statement, inside a transaction too.
    fn begin(&mut self, autocommit: bool) -> Result<bool> {
        self.demote_everything();
        self.storage.begin(autocommit)
    }

    fn rollback(&mut self) -> Result<()> {
        self.storage.rollback()
    }

    /// Conflicts must be found on the slow tier too.
    fn commit(&mut self) -> Result<()> {
        self.demote_everything();
        self.storage.commit()
    }
}

impl Store for Cold {
    fn fetch_schema(&self, table: &str) -> Result<Option<Schema>> {
        self.storage.fetch_schema(table)
    }

    fn fetch_all_schemas(&self) -> Result<Vec<Schema>> {
        self.storage.fetch_all_schemas()
    }

    fn fetch_data(&self, table: &str, key: &Key) -> Result<Option<Vec<Value>>> {
        self.storage.fetch_data(table, key)
    }

    fn scan_data<'a>(&'a self, table: &str) -> Result<RowIter<'a>> {
        self.storage.scan_data(table)
    }
}

impl StoreMut for Cold {
    fn insert_schema(&mut self, schema: &Schema) -> Result<()> {
        self.storage.insert_schema(schema)
    }

    fn delete_schema(&mut self, table: &str) -> Result<()> {
        self.storage.delete_schema(table)
    }

    fn append_data(&mut self, table: &str, rows: Vec<Vec<Value>>) -> Result<()> {
        self.storage.append_data(table, rows)
    }

    fn insert_data(&mut self, table: &str, rows: Vec<(Key, Vec<Value>)>) -> Result<()> {
        self.storage.insert_data(table, rows)
    }

    fn delete_data(&mut self, table: &str, keys: Vec<Key>) -> Result<()> {
        self.storage.delete_data(table, keys)
    }
}

impl AlterTable for Cold {}
impl CustomFunction for Cold {}
impl CustomFunctionMut for Cold {}
impl Index for Cold {}
impl IndexMut for Cold {}
impl Metadata for Cold {}
impl Planner for Cold {}
