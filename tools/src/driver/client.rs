//! One thread's calls to the store: each is timed, and each value read is checked.

use std::ops::Range;
use std::time::Instant;

use anyhow::{Result, ensure};
use thermocline::{Bytes, Db, Iter, Keyspace, probe};

use crate::datagen::{RecordGenerator, Version};
use crate::measure::{Meter, OpKind, Stopwatch};
use crate::terminal::exit::Failure;

pub(crate) struct Client<'a> {
    keyspace: &'a Keyspace,
    records: RecordGenerator,
    pub(crate) stopwatch: Stopwatch,
    value: Vec<u8>,
}

impl<'a> Client<'a> {
    pub(crate) fn new(keyspace: &'a Keyspace, records: RecordGenerator, meter: &Meter) -> Self {
        Self { keyspace, records, stopwatch: Stopwatch::new(meter), value: Vec::new() }
    }

    pub(super) fn put(&mut self, id: u64, version: Version) -> Result<()> {
        let key = self.records.key(id);
        self.records.fill_value(id, version, &mut self.value);
        let start = Instant::now();
        self.keyspace.put(key, &self.value)?;
        self.stopwatch.record(OpKind::Put, start, [self.value.len()], None);
        Ok(())
    }

    pub(super) fn delete(&mut self, id: u64) -> Result<()> {
        let key = self.records.key(id);
        let start = Instant::now();
        self.keyspace.delete(key)?;
        self.stopwatch.record(OpKind::Delete, start, [0], None);
        Ok(())
    }

    pub(crate) fn sync(&mut self, db: &Db) -> Result<()> {
        let start = Instant::now();
        db.sync()?;
        self.stopwatch.record(OpKind::Sync, start, [0], None);
        Ok(())
    }

    /// Reads records together, without looking at them.
    pub(crate) fn fetch(&mut self, ids: &[u64]) -> Result<Vec<Option<Bytes>>> {
        let keys: Vec<_> = ids.iter().map(|&id| self.records.key(id)).collect();
        let start = Instant::now();
        let (values, source) = match &keys[..] {
            [key] => probe::get(self.keyspace, key).map(|(value, by)| (vec![value], Some(by)))?,
            keys => (self.keyspace.multi_get(keys)?, None),
        };
        let sizes = values.iter().map(|value| value.as_ref().map_or(0, |value| value.len()));
        self.stopwatch.record(OpKind::Get, start, sizes, source);
        Ok(values)
    }

    /// Reads up to `count` records in key order, without looking at them.
    pub(crate) fn fetch_range(&mut self, first: u64, count: usize) -> Result<Vec<(Bytes, Bytes)>> {
        let key = self.records.key(first);
        self.fetch_rows(count, |keyspace| keyspace.range(key..))
    }

    /// Reads all the records of one owner, without looking at them.
    pub(crate) fn fetch_owner(&mut self, owner: u64) -> Result<Vec<(Bytes, Bytes)>> {
        let prefix = self.records.owner_prefix(owner);
        self.fetch_rows(usize::MAX, |keyspace| keyspace.prefix(prefix))
    }

    fn fetch_rows(
        &mut self,
        count: usize,
        open: impl FnOnce(&Keyspace) -> Iter,
    ) -> Result<Vec<(Bytes, Bytes)>> {
        let start = Instant::now();
        let rows = open(self.keyspace).take(count).collect::<Result<Vec<_>, _>>()?;
        let size = rows.iter().map(|(_, value)| value.len()).sum();
        self.stopwatch.record(OpKind::Scan, start, [size], None);
        Ok(rows)
    }

    /// The versions that the store holds. Whether they are the right ones is for the caller to judge.
    pub(super) fn get(&mut self, ids: &[u64]) -> Result<Vec<Option<Version>>> {
        let values = self.fetch(ids)?;
        let identify = |(&id, value): (&u64, Option<Bytes>)| {
            value.map(|value| self.identify(id, &value)).transpose()
        };
        let versions = ids.iter().zip(values).map(identify).collect::<Result<Vec<_>>>()?;
        let found = versions.iter().flatten().count();
        self.count_checked(found, ids.len() - found);
        Ok(versions)
    }

    /// The ids and versions from `first` on. It fails on a key that is out of order or invented.
    pub(super) fn scan(&mut self, first: u64, count: usize) -> Result<Vec<(u64, Version)>> {
        let rows = self.fetch_range(first, count)?;
        self.identify_rows(first, &rows)
    }

    /// The same for all the records of one owner.
    pub(super) fn scan_owner(&mut self, owner: u64) -> Result<Vec<(u64, Version)>> {
        let rows = self.fetch_owner(owner)?;
        self.identify_rows(owner, &rows)
    }

    /// The same for a range of ids, whose keys must be ordered.
    pub(super) fn scan_between(&mut self, ids: Range<u64>) -> Result<Vec<(u64, Version)>> {
        let keys = self.records.key(ids.start)..self.records.key(ids.end);
        let rows = self.fetch_rows(usize::MAX, |keyspace| keyspace.range(keys))?;
        self.identify_rows(ids.start, &rows)
    }

    fn identify_rows(
        &mut self,
        first: u64,
        rows: &[(Bytes, Bytes)],
    ) -> Result<Vec<(u64, Version)>> {
        let wrong = |problem: &str| Failure::WrongAnswer { id: first, problem: problem.into() };
        let starts_in_range = rows.first().is_none_or(|(key, _)| **key >= *self.records.key(first));
        let ascends = rows.is_sorted_by(|(one, _), (next, _)| **one < **next);
        ensure!(starts_in_range && ascends, wrong("a scan from it is out of order"));
        self.count_checked(rows.len(), 0);
        let identify = |(key, value): &(Bytes, Bytes)| {
            let id = self.records.id_of(key);
            let id = id.ok_or_else(|| wrong("a scan from it has a key that was never written"))?;
            Ok((id, self.identify(id, value)?))
        };
        rows.iter().map(identify).collect()
    }

    fn identify(&mut self, id: u64, value: &[u8]) -> Result<Version> {
        self.records.identify(id, value, &mut self.value).ok_or_else(|| {
            let problem = format!("{} bytes that were never written to it", value.len());
            Failure::WrongAnswer { id, problem }.into()
        })
    }

    fn count_checked(&self, values: usize, absences: usize) {
        let mut op_stats = self.stopwatch.meter.lock();
        op_stats.values_checked += values as u64;
        op_stats.absences_checked += absences as u64;
    }
}

pub(super) fn beyond_a_scan(id: u64) -> Failure {
    Failure::WrongAnswer { id, problem: "a scan of other records returned it".into() }
}

/// The failure for a read that found `found` and should have found `expected`.
pub(super) fn wrong_version(id: u64, found: Option<Version>, expected: Option<Version>) -> Failure {
    let describe = |version: Option<Version>| {
        version.map_or_else(|| "no value".into(), |version| format!("version {version}"))
    };
    let problem = format!("{} instead of {}", describe(found), describe(expected));
    Failure::WrongAnswer { id, problem }
}
