//! A trace of ranges on a real store: every record is loaded first, and each read is one scan.

use std::ops::Range;

use anyhow::{Result, ensure};
use thermocline::Db;

use super::client::{Client, beyond_a_scan, wrong_version};
use super::replay::{FastTierOccupancy, play};
use crate::datagen::{RecordGenerator, Version};
use crate::measure::{Meter, OpStats};
use crate::terminal::{interrupt, progress};
use crate::trace::{RangeRequest, RangeTrace, RequestKind};

pub(crate) struct RangeReplay<'a> {
    trace: &'a RangeTrace,
    /// Its ids are the trace's numbers.
    records: RecordGenerator,
    versions: Vec<Version>,
}

impl<'a> RangeReplay<'a> {
    pub(crate) fn new(trace: &'a RangeTrace, records: RecordGenerator) -> Self {
        Self { trace, records, versions: vec![0; trace.records.count() as usize] }
    }

    /// Puts the records in key order.
    pub(crate) fn load(&self, db: &Db) -> Result<OpStats> {
        let numbers = &self.trace.records;
        let (bar, meter) = (progress::bar("load", numbers.count().into()), Meter::new()?);
        let mut client = Client::new(db, self.records, &meter);
        for id in 0..numbers.count() {
            interrupt::check()?;
            client.put(numbers.number_of(id), 0)?;
            progress::count(&bar, id.into());
        }
        meter.take()
    }

    /// Runs the requests at these places in the trace.
    pub(crate) fn replay(
        &mut self,
        db: &Db,
        label: &str,
        steps: Range<u64>,
        occupancy: &mut FastTierOccupancy,
    ) -> Result<OpStats> {
        let trace = self.trace;
        play(db, self.records, label, steps, occupancy, |client, step| {
            self.apply(client, &trace.requests[step as usize])
        })
    }

    fn apply(&mut self, client: &mut Client<'_>, request: &RangeRequest) -> Result<()> {
        let RangeRequest { operation, ids } = request;
        let first = self.trace.records.number_of(ids.start);
        let versions = &mut self.versions[ids.start as usize..ids.end as usize];
        let numbers = first..first + versions.len() as u64;
        if *operation == RequestKind::Put {
            return numbers.zip(versions).try_for_each(|(number, version)| {
                *version = version.wrapping_add(1);
                client.put(number, *version)
            });
        }
        let mut rows = client.scan_between(numbers.clone())?.into_iter().peekable();
        for (number, &mut version) in numbers.zip(versions) {
            let found = rows.next_if(|&(id, _)| id == number).map(|(_, version)| version);
            ensure!(found == Some(version), wrong_version(number, found, Some(version)));
        }
        rows.next().map_or(Ok(()), |(id, _)| Err(beyond_a_scan(id).into()))
    }
}
