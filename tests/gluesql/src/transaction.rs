//! `BEGIN`, `COMMIT` and `ROLLBACK`.

use gluesql_core::error::Result;
use gluesql_core::store::Transaction;

use crate::{Storage, failure};

impl Transaction for Storage {
    /// Returns whether GlueSQL must end the transaction itself, after one statement.
    fn begin(&mut self, autocommit: bool) -> Result<bool> {
        match self.transaction {
            Some(_) if autocommit => Ok(false),
            Some(_) => Err(failure("a transaction is open; commit it or roll it back first")),
            None => {
                self.transaction = Some(self.db.transaction());
                Ok(autocommit)
            }
        }
    }

    fn rollback(&mut self) -> Result<()> {
        self.transaction = None;
        Ok(())
    }

    fn commit(&mut self) -> Result<()> {
        self.transaction.take().map_or(Ok(()), |open| open.commit().map_err(failure))
    }
}
