//! A trace, read to its end and kept in a nameless temporary file, ready to replay.
//!
//! Reading it first finds a bad line before any work is done, tells how large the data will be,
//! and keeps parsing out of the measurements. Reading it only once lets it be a pipe.

use std::collections::HashMap;
use std::fmt;
use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Seek, Write};
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use thermocline::Db;
use xxhash_rust::xxh3::xxh3_64;

use super::client::{Client, wrong_version};
use crate::datagen::{RecordGenerator, Version};
use crate::measure::{Meter, OpStats};
use crate::terminal::{interrupt, progress};
use crate::trace::{RequestKind, Trace};
use crate::units::HumanCount;

/// In the file each request is its record's id, then its operation's place in this list.
const OPERATIONS: [RequestKind; 3] = [RequestKind::Get, RequestKind::Put, RequestKind::Delete];
const OCCUPANCY_EVERY: u64 = 1000;
const CANNOT_WRITE: &str = "cannot keep the trace in a temporary file (TMPDIR says where)";

pub(crate) struct SpooledTrace {
    file: BufReader<File>,
    /// Requests, by operation.
    counts: [u64; OPERATIONS.len()],
    /// By id.
    expectations: Vec<Expected>,
}

/// How many records the fast tier held during a replay, once it had filled.
#[derive(Default)]
pub(crate) struct FastTierOccupancy {
    sum: u64,
    samples: u64,
}

/// What the store should hold for one key.
#[derive(Clone, Copy, Default)]
struct Expected {
    version: Version,
    present: bool,
}

impl SpooledTrace {
    /// Records up to `limit` requests, numbering the keys by first appearance.
    pub(crate) fn of(trace: &mut Trace, limit: u64) -> Result<Self> {
        let _spinner = progress::spinner("read the trace");
        let mut file = BufWriter::new(tempfile::tempfile().context(CANNOT_WRITE)?);
        let mut counts = [0; OPERATIONS.len()];
        // By hash, so that long keys cost no more memory than short ones.
        let mut ids = HashMap::new();
        for _ in 0..limit {
            let Some(request) = trace.next_request()? else { break };
            let unused = u32::try_from(ids.len()).context("the trace has too many keys")?;
            let id = *ids.entry(xxh3_64(request.key)).or_insert(unused);
            let [a, b, c, d] = id.to_le_bytes();
            file.write_all(&[a, b, c, d, request.operation as u8]).context(CANNOT_WRITE)?;
            counts[request.operation as usize] += 1;
        }
        ensure!(!ids.is_empty(), "{} holds no requests", trace.name());
        let mut file = file.into_inner().context(CANNOT_WRITE)?;
        file.rewind().context(CANNOT_WRITE)?;
        let expectations = vec![Expected::default(); ids.len()];
        Ok(Self { file: BufReader::new(file), counts, expectations })
    }

    /// The number of distinct keys.
    pub(crate) fn keys(&self) -> u64 {
        self.expectations.len() as u64
    }

    pub(crate) fn requests(&self) -> u64 {
        self.counts.iter().sum()
    }

    /// Runs the requests at these places, which follow those already run on a store that was empty.
    /// A get that finds nothing inserts the key.
    pub(crate) fn replay(
        &mut self,
        db: &Db,
        records: RecordGenerator,
        label: &str,
        steps: Range<u64>,
        occupancy: &mut FastTierOccupancy,
    ) -> Result<OpStats> {
        play(db, records, label, steps, occupancy, |client, _| {
            let mut request = [0; 5];
            self.file.read_exact(&mut request).context("cannot read the trace back")?;
            let [id @ .., operation] = request;
            let id = u32::from_le_bytes(id);
            let operation = OPERATIONS[usize::from(operation)];
            self.expectations[id as usize].apply(client, id.into(), operation)
        })
    }
}

/// Has `request` make each of the `steps`, under a progress bar.
pub(super) fn play(
    db: &Db,
    records: RecordGenerator,
    label: &str,
    steps: Range<u64>,
    occupancy: &mut FastTierOccupancy,
    mut request: impl FnMut(&mut Client<'_>, u64) -> Result<()>,
) -> Result<OpStats> {
    let (bar, meter) = (progress::bar(label, steps.end - steps.start), Meter::new()?);
    let mut client = Client::new(db, records, &meter);
    for (done, step) in (0..).zip(steps) {
        interrupt::check()?;
        request(&mut client, step)?;
        progress::count(&bar, done);
        if done % OCCUPANCY_EVERY == 0 {
            occupancy.sample(db);
        }
    }
    meter.take()
}

impl FastTierOccupancy {
    /// `None` if the fast tier never filled.
    pub(crate) fn mean(&self) -> Option<u64> {
        self.sum.checked_div(self.samples)
    }

    fn sample(&mut self, db: &Db) {
        let stats = db.stats();
        if stats.migration.demoted > 0 {
            self.sum += stats.fast.records;
            self.samples += 1;
        }
    }
}

impl Expected {
    fn apply(&mut self, client: &mut Client<'_>, id: u64, operation: RequestKind) -> Result<()> {
        match operation {
            RequestKind::Get => {
                let found = client.get(&[id])?.pop().flatten();
                let expected = self.present.then_some(self.version);
                ensure!(found == expected, wrong_version(id, found, expected));
                if self.present { Ok(()) } else { self.apply(client, id, RequestKind::Put) }
            }
            RequestKind::Put => {
                *self = Self { version: self.version.wrapping_add(1), present: true };
                client.put(id, self.version)
            }
            RequestKind::Delete => {
                self.present = false;
                client.delete(id)
            }
        }
    }
}

impl fmt::Display for SpooledTrace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [gets, puts, deletes] = self.counts.map(HumanCount);
        write!(f, "{gets} gets, {puts} puts, {deletes} deletes")
    }
}
