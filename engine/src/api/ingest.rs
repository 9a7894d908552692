//! Loading sorted records straight into the slow tier.

use std::fmt;
use std::time::SystemTime;

use thermocline_devices::ProcessBound;

use crate::ids::{Millis, Seq};
use crate::keys::{Key, KeyHash, KeyRange, Kind, Version, successor};
use crate::runs::{Codec, Purpose, RunWriter, WriteError};
use crate::write::{Change, Write, ingest};
use crate::{Error, Keyspace, Result};

/// The run's size is not known when its filters are sized, so it is taken to be this share of all.
const ASSUMED_SHARE: f64 = 0.25;
/// An ingest of more records than this looks through the whole cache for those that it replaces.
const MOST_HASHES: usize = 8192;

/// A bulk load, from [`Keyspace::ingest`]. It writes the slow tier sequentially, and leaves the hot
/// set alone but for the keys that it replaces.
///
/// Nothing is visible until [`finish`](Self::finish), which is one atomic and durable commit.
/// Dropping it gives the space back. Other writes go on meanwhile.
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let db = thermocline::Db::open(&directory)?;
/// let mut ingest = db.ingest()?;
/// for day in 1..=9 {
///     ingest.put(format!("archive/{day}"), "...")?;
/// }
/// ingest.finish()?;
/// assert_eq!(db.tier_of("archive/5")?, Some(thermocline::Tier::Slow));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "an ingest does nothing unless it is finished"]
pub struct Ingest {
    /// `Err` says why some records are not on the device. It is dropped before the store closes.
    writer: ProcessBound<Result<RunWriter, Option<String>>>,
    /// From the first key to just past the last.
    range: Option<KeyRange>,
    count: u64,
    /// Of every key, unless there are too many.
    hashes: Option<Vec<KeyHash>>,
    /// Until it has once been in vain.
    may_ask_for_room: bool,
    /// Only salvage ever sees it: `finish` gives the records their real number.
    provisional_seq: Seq,
    keyspace: Keyspace,
}

impl Ingest {
    pub(crate) fn new(keyspace: Keyspace) -> Result<Self> {
        let store = keyspace.store();
        store.check_process()?;
        ingest::check(&store.tiers, &keyspace.state)?;
        let writer = Ok(RunWriter::new(
            &store.tiers.slow.store,
            Codec::Snappy,
            Purpose::Records,
            ASSUMED_SHARE,
            Seq(0),
        ));
        let provisional_seq = store.tiers.log.index.read().visible.next();
        Ok(Self {
            writer: ProcessBound::new(writer),
            range: None,
            count: 0,
            hashes: Some(Vec::new()),
            may_ask_for_room: true,
            provisional_seq,
            keyspace,
        })
    }

    /// Adds a record, whose key must be greater than the one before. One that is out of order or too
    /// large is refused, and the ingest can go on; after any other error it cannot.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.add(key.as_ref(), value.as_ref(), None)
    }

    /// Adds a record that [expires](Keyspace::put_until).
    pub fn put_until(
        &mut self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        expires: SystemTime,
    ) -> Result<()> {
        self.add(key.as_ref(), value.as_ref(), Some(Millis::of(expires)))
    }

    /// Makes all the records visible and durable, with every write before them.
    pub fn finish(self) -> Result<()> {
        let store = self.keyspace.store();
        store.check_process()?;
        let writer = self.writer.into_inner().map_err(|cause| failure(&self.keyspace, cause))?;
        let written = writer.finish().map_err(|error| explain(&self.keyspace, error))?;
        match self.range {
            Some(range) => ingest::install(
                store.writer(),
                &self.keyspace.state,
                written,
                &range,
                self.hashes.as_deref(),
            ),
            None => ingest::check(&store.tiers, &self.keyspace.state)
                .and_then(|()| store.tiers.log.sync()),
        }
    }

    pub(crate) fn add(&mut self, key: &[u8], value: &[u8], expires: Option<Millis>) -> Result<()> {
        let (store, keyspace) = (self.keyspace.store(), &*self.keyspace.state);
        store.check_process()?;
        let writer =
            self.writer.as_mut().map_err(|cause| failure(&self.keyspace, cause.clone()))?;
        store
            .writer()
            .check_sizes(&[Write { keyspace, change: Change::Put { key, value, expires } }])?;
        let key: Key = keyspace.id.key(key);
        if self.range.as_ref().is_some_and(|range| key < range.end) {
            return Err(Error::Unsorted { position: self.count + 1 });
        }
        // A failure here will be met again, and reported, when the extent is written.
        self.may_ask_for_room = self.may_ask_for_room
            && ingest::make_slow_room(store.writer(), value.len() as u64).unwrap_or(false);
        let version = Version { seq: self.provisional_seq, kind: Kind::Value, expires };
        if let Err(error) = writer.add(&key, &[(version, value)]) {
            *self.writer = Err(if let WriteError::Failed(cause) = &error {
                Some(cause.to_string())
            } else {
                None
            });
            return Err(explain(&self.keyspace, error));
        }
        self.range.get_or_insert_with(|| KeyRange::only(&key)).end = successor(&key);
        self.count += 1;
        self.hashes.take_if(|hashes| hashes.len() == MOST_HASHES);
        self.hashes.iter_mut().for_each(|hashes| hashes.push(KeyHash::of(&key)));
        Ok(())
    }
}

fn explain(keyspace: &Keyspace, error: WriteError) -> Error {
    match error {
        WriteError::NoRoom => keyspace.tiers().why_full(),
        WriteError::Failed(error) => error,
    }
}

fn failure(keyspace: &Keyspace, cause: Option<String>) -> Error {
    cause.map_or_else(|| keyspace.tiers().why_full(), |cause| Error::SlowTierFailing { cause })
}

impl fmt::Debug for Ingest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ingest")
            .field("keyspace", &self.keyspace)
            .field("count", &self.count)
            .finish_non_exhaustive()
    }
}
