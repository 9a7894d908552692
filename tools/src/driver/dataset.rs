//! The records of a benchmark, and what the store should hold for each.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result};
use thermocline::Keyspace;

use super::client::{Client, beyond_a_scan, wrong_version};
use super::versions::{ReadStart, Versions};
use crate::datagen::{RecordGenerator, Version};
use crate::measure::{Meter, OpStats};
use crate::terminal::exit::Failure;
use crate::terminal::{interrupt, progress};

/// No id from here up is ever written.
pub(crate) const FIRST_ABSENT: u64 = 1 << 63;

/// Records with ids below `count`, then those that were inserted, which stay at version zero.
pub(crate) struct Dataset {
    records: RecordGenerator,
    count: u64,
    delete_percent: f64,
    versions: Versions,
    inserted: AtomicU64,
    /// Inserts take turns, so that every id below the newest can be read.
    inserting: Mutex<()>,
}

impl Dataset {
    pub(crate) fn new(records: RecordGenerator, count: u64, delete_percent: f64) -> Result<Self> {
        let (versions, inserted) = (Versions::new(count)?, AtomicU64::new(0));
        Ok(Self { records, count, delete_percent, versions, inserted, inserting: Mutex::new(()) })
    }

    /// Puts the first version of every record that has no later one. Reads must come after this.
    pub(crate) fn lay_out(&self, keyspace: &Keyspace) -> Result<OpStats> {
        self.visit("load", keyspace, self.count, |client, id| match self.is_changed(id) {
            true => Ok(()),
            false => client.put(id, 0),
        })
    }

    /// Checks every record that was changed or inserted.
    pub(crate) fn read_back(&self, keyspace: &Keyspace) -> Result<OpStats> {
        self.visit("verify", keyspace, self.count + self.inserted(), |client, id| {
            if id >= self.count || self.is_changed(id) { self.read(client, &[id]) } else { Ok(()) }
        })
    }

    fn visit(
        &self,
        label: &str,
        keyspace: &Keyspace,
        count: u64,
        visit: impl Fn(&mut Client<'_>, u64) -> Result<()>,
    ) -> Result<OpStats> {
        let (bar, meter) = (progress::bar(label, count), Meter::new()?);
        let mut client = Client::new(keyspace, self.records, &meter);
        for id in 0..count {
            interrupt::check()?;
            visit(&mut client, id)?;
            progress::count(&bar, id);
        }
        meter.take()
    }

    fn is_changed(&self, id: u64) -> bool {
        self.versions.finish_read(self.versions.start_read(id)).oldest != 0
    }

    /// Writes a record's next version.
    pub(crate) fn write(&self, client: &mut Client<'_>, id: u64) -> Result<()> {
        if id >= self.count {
            return client.put(id, 0);
        }
        self.versions.advance(id, |version| match self.content(id, version) {
            Some(version) => client.put(id, version),
            None => client.delete(id),
        })
    }

    pub(crate) fn insert(&self, client: &mut Client<'_>) -> Result<()> {
        let _turn = self.inserting.lock().unwrap_or_else(PoisonError::into_inner);
        client.put(self.count + self.inserted(), 0)?;
        self.inserted.fetch_add(1, SeqCst);
        Ok(())
    }

    pub(crate) fn inserted(&self) -> u64 {
        self.inserted.load(SeqCst)
    }

    /// Reads records together, and fails if an answer is stale, missing or invented.
    pub(crate) fn read(&self, client: &mut Client<'_>, ids: &[u64]) -> Result<()> {
        let starts: Vec<_> = ids.iter().map(|&id| self.start_read(id)).collect();
        for ((&id, start), found) in ids.iter().zip(starts).zip(client.get(ids)?) {
            self.check_read(id, start, found)?;
        }
        Ok(())
    }

    /// Only the first record is known beforehand, so only it can be found stale or missing.
    pub(crate) fn scan(&self, client: &mut Client<'_>, first: u64, count: usize) -> Result<()> {
        let start = self.start_read(first);
        let rows = client.scan(first, count)?;
        let found = rows.first().filter(|&&(id, _)| id == first).map(|&(_, version)| version);
        Ok(self.check_read(first, start, found)?)
    }

    /// Every record that the owner had when the scan began is checked.
    pub(crate) fn scan_owner(&self, client: &mut Client<'_>, owner: u64) -> Result<()> {
        let owners = self.records.owners.context("the records have no owners")?;
        let ids = (owner..self.count + self.inserted()).step_by(owners as usize);
        let starts: Vec<_> = ids.map(|id| (id, self.start_read(id))).collect();
        let mut rows = client.scan_owner(owner)?.into_iter().peekable();
        for (id, start) in starts {
            let found = rows.next_if(|&(found, _)| found == id).map(|(_, version)| version);
            self.check_read(id, start, found)?;
        }
        // One insert may have been stored, and not yet counted.
        let inserted = self.count..=self.count + self.inserted();
        let stray = rows.find(|(id, _)| id % owners != owner || !inserted.contains(id));
        stray.map_or(Ok(()), |(id, _)| Err(beyond_a_scan(id).into()))
    }

    fn start_read(&self, id: u64) -> Option<ReadStart> {
        (id < self.count).then(|| self.versions.start_read(id))
    }

    fn check_read(
        &self,
        id: u64,
        start: Option<ReadStart>,
        found: Option<Version>,
    ) -> Result<(), Failure> {
        let Some(start) = start else {
            let expected = (id < FIRST_ABSENT).then_some(0);
            return if found == expected {
                Ok(())
            } else {
                Err(wrong_version(id, found, expected))
            };
        };
        let window = self.versions.finish_read(start);
        if window.versions().any(|version| self.content(id, version) == found) {
            return Ok(());
        }
        Err(wrong_version(id, found, self.content(id, window.oldest)))
    }

    /// What a read of this version finds. A hash picks the deletions, so they need no memory.
    fn content(&self, id: u64, version: Version) -> Option<Version> {
        let percentile = (self.records.hash(id, version) % 1_000_000) as f64 / 10_000.0;
        (version == 0 || percentile >= self.delete_percent).then_some(version)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stale_lost_foreign_and_invented_values_are_all_caught() {
        let directory = tempfile::tempdir().unwrap();
        let db = thermocline::Db::open(directory.path()).unwrap();
        let records = RecordGenerator::new(100, 1);
        let dataset = Dataset::new(records, 4, 0.0).unwrap();
        dataset.lay_out(&db).unwrap();
        let mut client = Client::new(&db, records, &Meter::new().unwrap());
        dataset.write(&mut client, 0).unwrap();
        dataset.read(&mut client, &[0, 1, 2, 3, FIRST_ABSENT]).unwrap();
        dataset.scan(&mut client, 1, 4).unwrap();

        client.put(0, 0).unwrap();
        client.delete(1).unwrap();
        db.put(records.key(2), db.get(records.key(3)).unwrap().unwrap()).unwrap();
        client.put(FIRST_ABSENT, 0).unwrap();
        for (id, problem) in [
            (0, "version 0 instead of version 1"),
            (1, "no value instead of version 0"),
            (2, "100 bytes that were never written to it"),
            (FIRST_ABSENT, "version 0 instead of no value"),
        ] {
            for ids in [&[id][..], &[3, id]] {
                let error = dataset.read(&mut client, ids).unwrap_err().to_string();
                assert!(error.ends_with(&format!("record {id}: {problem}")), "{error}");
            }
            assert!(dataset.scan(&mut client, id, 1).is_err());
        }
    }

    #[test]
    fn a_scan_of_an_owner_checks_every_record() {
        let directory = tempfile::tempdir().unwrap();
        let db = thermocline::Db::open(directory.path()).unwrap();
        let records = RecordGenerator { owners: Some(4), ..RecordGenerator::new(100, 1) };
        let dataset = Dataset::new(records, 12, 0.0).unwrap();
        dataset.lay_out(&db).unwrap();
        let mut client = Client::new(&db, records, &Meter::new().unwrap());
        dataset.write(&mut client, 4).unwrap();
        client.put(4, 0).unwrap();
        client.delete(9).unwrap();
        client.put(22, 0).unwrap();
        for (owner, problem) in [
            (0, "record 4: version 0 instead of version 1"),
            (1, "record 9: no value instead of version 0"),
            (2, "record 22: a scan of other records returned it"),
        ] {
            let error = dataset.scan_owner(&mut client, owner).unwrap_err().to_string();
            assert!(error.ends_with(problem), "{error}");
        }
        dataset.scan_owner(&mut client, 3).unwrap();
    }
}
