//! One thread's calls to the store: each is timed, and each value read is checked.

use std::time::Instant;

use anyhow::Result;
use thermocline::{Bytes, Db};

use super::records::{Key, Records};
use super::versions::Version;
use crate::exit::Failure;
use crate::report::{Call, Tally};

pub(super) struct Client<'a> {
    db: &'a Db,
    records: Records,
    tally: Tally,
    value: Vec<u8>,
}

impl<'a> Client<'a> {
    pub(super) fn new(db: &'a Db, records: Records) -> Result<Self> {
        Ok(Self { db, records, tally: Tally::new()?, value: Vec::new() })
    }

    pub(super) fn put(&mut self, id: u64, version: Version) -> Result<()> {
        let key = self.records.key(id);
        self.records.fill_value(id, version, &mut self.value);
        let start = Instant::now();
        self.db.put(key, &self.value)?;
        self.tally.record(Call::Put, 1, start.elapsed());
        Ok(())
    }

    pub(super) fn delete(&mut self, id: u64) -> Result<()> {
        let key = self.records.key(id);
        let start = Instant::now();
        self.db.delete(key)?;
        self.tally.record(Call::Delete, 1, start.elapsed());
        Ok(())
    }

    /// The version that the store holds. Whether that is the right one is for the caller to judge.
    pub(super) fn get(&mut self, id: u64) -> Result<Option<Version>> {
        let key = self.records.key(id);
        let start = Instant::now();
        let value = self.db.get(key)?;
        self.tally.record(Call::Get, 1, start.elapsed());
        self.identify(id, value)
    }

    /// As [`get`](Self::get), with the reads in flight together.
    pub(super) fn multi_get(&mut self, ids: &[u64]) -> Result<Vec<Option<Version>>> {
        let keys: Vec<Key> = ids.iter().map(|&id| self.records.key(id)).collect();
        let start = Instant::now();
        let values = self.db.multi_get(&keys)?;
        self.tally.record(Call::MultiGet, ids.len() as u64, start.elapsed());
        ids.iter().zip(values).map(|(&id, value)| self.identify(id, value)).collect()
    }

    pub(super) fn finish(self) -> Tally {
        self.tally
    }

    fn identify(&mut self, id: u64, value: Option<Bytes>) -> Result<Option<Version>> {
        let Some(value) = value else { return Ok(None) };
        let Some(version) = self.records.identify(id, &value, &mut self.value) else {
            let problem = format!("{} bytes that were never written to it", value.len());
            return Err(Failure::WrongAnswer { id, problem }.into());
        };
        self.tally.values_checked += 1;
        Ok(Some(version))
    }
}

/// The failure for a read that found `found` and should have found `expected`.
pub(super) fn wrong_version(id: u64, found: Option<Version>, expected: Option<Version>) -> Failure {
    let describe = |version: Option<Version>| {
        version.map_or_else(|| "no value".into(), |version| format!("version {version}"))
    };
    let problem = format!("{} instead of {}", describe(found), describe(expected));
    Failure::WrongAnswer { id, problem }
}
