//! GlueSQL's own tests of a storage.

use gluesql_core::prelude::Glue;
use gluesql_test_suite::*;
use tempfile::TempDir;

use crate::cold::{Cold, connect, open};

struct ColdTester {
    glue: Glue<Cold>,
    /// Declared last, so that the store closes before it is removed.
    _directory: TempDir,
}

impl Tester<Cold> for ColdTester {
    fn new(_test_name: &str) -> Self {
        let directory = tempfile::tempdir().unwrap();
        Self { glue: connect(&open(&directory)), _directory: directory }
    }

    fn get_glue(&mut self) -> &mut Glue<Cold> {
        &mut self.glue
    }
}

generate_store_tests!(test, ColdTester);
generate_transaction_tests!(test, ColdTester);
generate_alter_table_tests!(test, ColdTester);
generate_transaction_alter_table_tests!(test, ColdTester);
