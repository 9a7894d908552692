//! A record of what a store should hold.

use std::collections::BTreeMap;
use std::ops::Range;

use thermocline::{Db, Result};

use crate::support::{key, value};

/// The last acknowledged write of each numbered key: its value, or `None` for a delete.
#[derive(Clone, Default)]
pub(crate) struct Ledger(pub(crate) BTreeMap<u64, Option<Vec<u8>>>);

impl Ledger {
    pub(crate) fn try_put(&mut self, db: &Db, number: u64, value: Vec<u8>) -> Result<()> {
        db.put(key(number), &value)?;
        self.0.insert(number, Some(value));
        Ok(())
    }

    #[track_caller]
    pub(crate) fn put(&mut self, db: &Db, number: u64, value: Vec<u8>) {
        self.try_put(db, number, value).unwrap();
    }

    #[track_caller]
    pub(crate) fn delete(&mut self, db: &Db, number: u64) {
        db.delete(key(number)).unwrap();
        self.0.insert(number, None);
    }

    /// Writes values of 1,000 bytes, which differ from those of any other `version`.
    #[track_caller]
    pub(crate) fn load(&mut self, db: &Db, numbers: Range<u64>, version: u64) {
        for number in numbers {
            self.put(db, number, value(version << 32 | number, 1000));
        }
    }

    /// Scans the whole store, and gets about a hundred keys from all over it.
    #[track_caller]
    pub(crate) fn verify(&self, db: &Db) {
        let mut scan = db.iter().map(Result::unwrap);
        for (&number, value) in &self.0 {
            let Some(value) = value else { continue };
            let (name, found) = (key(number), scan.next());
            assert_eq!(found.as_ref().map(|found| &found.0), Some(&name.clone().into()));
            assert!(found.unwrap().1 == value, "a scan gave {name} a wrong value");
        }
        assert_eq!(scan.next().map(|found| found.0), None);
        for (&number, value) in self.0.iter().step_by((self.0.len() / 100) | 1) {
            let found = db.get(key(number)).unwrap();
            assert!(found.as_deref() == value.as_deref(), "{} is wrong", key(number));
        }
    }
}
