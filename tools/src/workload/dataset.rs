//! The records of a benchmark, and what the store should hold for each.

use anyhow::Result;
use thermocline::Db;

use super::client::{Client, wrong_version};
use super::records::Records;
use super::versions::{ReadStart, Version, Versions};
use crate::exit::Failure;
use crate::report::Tally;
use crate::{interrupt, progress};

/// Records with ids below `count`. Every other id is absent.
pub(crate) struct Dataset {
    pub(super) records: Records,
    pub(super) count: u64,
    delete_percent: f64,
    versions: Versions,
}

impl Dataset {
    pub(crate) fn new(records: Records, count: u64, delete_percent: f64) -> Result<Self> {
        Ok(Self { records, count, delete_percent, versions: Versions::new(count)? })
    }

    /// Puts the first version of every record.
    pub(crate) fn load(&self, db: &Db) -> Result<Tally> {
        let bar = progress::bar("load", self.count);
        let mut client = Client::new(db, self.records)?;
        for id in 0..self.count {
            interrupt::check()?;
            client.put(id, 0)?;
            progress::count(&bar, id);
        }
        Ok(client.finish())
    }

    /// Writes a record's next version.
    pub(super) fn write(&self, client: &mut Client<'_>, id: u64) -> Result<()> {
        self.versions.advance(id, |version| match self.content(id, version) {
            Some(version) => client.put(id, version),
            None => client.delete(id),
        })
    }

    /// Reads records together, and fails if an answer is stale, missing or invented.
    pub(super) fn read(&self, client: &mut Client<'_>, ids: &[u64]) -> Result<()> {
        if let [id] = *ids {
            let start = self.start_read(id);
            return Ok(self.judge(id, start, client.get(id)?)?);
        }
        let starts: Vec<_> = ids.iter().map(|&id| self.start_read(id)).collect();
        for ((&id, start), found) in ids.iter().zip(starts).zip(client.multi_get(ids)?) {
            self.judge(id, start, found)?;
        }
        Ok(())
    }

    fn start_read(&self, id: u64) -> Option<ReadStart> {
        (id < self.count).then(|| self.versions.start_read(id))
    }

    fn judge(
        &self,
        id: u64,
        start: Option<ReadStart>,
        found: Option<Version>,
    ) -> Result<(), Failure> {
        let Some(start) = start else {
            return if found.is_none() { Ok(()) } else { Err(wrong_version(id, found, None)) };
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
        let db = Db::open(directory.path()).unwrap();
        let records = Records { value_size: 100, seed: 1 };
        let dataset = Dataset::new(records, 4, 0.0).unwrap();
        dataset.load(&db).unwrap();
        let mut client = Client::new(&db, records).unwrap();
        dataset.write(&mut client, 0).unwrap();
        dataset.read(&mut client, &[0, 1, 2, 3, 4]).unwrap();

        client.put(0, 0).unwrap();
        client.delete(1).unwrap();
        db.put(records.key(2), db.get(records.key(3)).unwrap().unwrap()).unwrap();
        client.put(4, 0).unwrap();
        for (id, problem) in [
            (0, "version 0 instead of version 1"),
            (1, "no value instead of version 0"),
            (2, "100 bytes that were never written to it"),
            (4, "version 0 instead of no value"),
        ] {
            for ids in [&[id][..], &[3, id]] {
                let error = dataset.read(&mut client, ids).unwrap_err().to_string();
                assert!(error.ends_with(&format!("record {id}: {problem}")), "{error}");
            }
        }
    }
}
