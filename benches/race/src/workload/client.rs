//! Calls to an engine, each checked against what has been written.

use std::hint::black_box;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus as Random;

use super::{Key, Keys, Mix, Values};
use crate::engines::Engine;

/// A look at the clock before every call, or every row, would show in the fastest rates.
const CALLS_PER_LOOK: u32 = 16;
const ROWS_PER_LOOK: u32 = 1024;
const WRITE_LOCKS: usize = 1024;
/// Only a few records are near enough to the end of the keys for a scan to run out.
const LAST_KEYS: [u8; 2] = [0xff, 0x80];

/// An engine, and what it should hold.
pub struct Store<'a> {
    pub engine: &'a dyn Engine,
    keys: Keys<'a>,
    pub values: Values,
    /// Those that were loaded. Inserted ones follow, and are never updated.
    pub records: u32,
    /// The latest that has been acknowledged, by id.
    versions: Vec<AtomicU32>,
    /// The ids below this have been inserted, by one thread at a time.
    inserted: AtomicU32,
    updates: AtomicU64,
    /// A record has one writer at a time, so that its versions have an order.
    write_locks: Vec<Mutex<()>>,
    /// Each client has the next, so every engine meets the same operations.
    seeds: AtomicU64,
    /// For each phase but the load.
    time_limit: Duration,
}

/// One thread's use of a [`Store`].
pub struct Client<'a> {
    store: &'a Store<'a>,
    pub random: Random,
    value: Vec<u8>,
}

impl<'a> Store<'a> {
    pub fn new(engine: &'a dyn Engine, values: Values, records: u32) -> Self {
        Self {
            engine,
            keys: Keys::Scattered,
            values,
            records,
            // Resident from the start, so that later growth is the engine's.
            versions: (0..records).map(|_| AtomicU32::new(black_box(0))).collect(),
            inserted: 0.into(),
            updates: 0.into(),
            write_locks: (0..WRITE_LOCKS).map(|_| Mutex::new(())).collect(),
            seeds: 0.into(),
            time_limit: Duration::MAX,
        }
    }

    pub fn with_keys(self, keys: Keys<'a>) -> Self {
        Self { keys, ..self }
    }

    /// Every phase but the load then stops after this long, and its rate is of what it did.
    pub fn with_time_limit(self, time_limit: Duration) -> Self {
        Self { time_limit, ..self }
    }

    /// For an engine that an earlier process loaded.
    pub fn already_loaded(self) -> Self {
        Self { inserted: self.records.into(), ..self }
    }

    pub fn client(&self) -> Client<'_> {
        let random = Random::seed_from_u64(self.seeds.fetch_add(1, Ordering::Relaxed));
        Client { store: self, random, value: Vec::new() }
    }

    pub fn updates(&self) -> u64 {
        self.updates.load(Ordering::Relaxed)
    }

    /// Inserts the records on one thread. Returns the rate.
    pub fn load(&self) -> Result<f64> {
        self.rate_within(Duration::MAX, 1, self.records, |client| client.insert())
    }

    pub fn rate_of(&self, mix: Mix, threads: u32, count: u32) -> Result<f64> {
        self.rate(threads, count, mix.operation(self.records)?)
    }

    /// Calls per second, counting the background work that they leave.
    pub fn rate(
        &self,
        threads: u32,
        count: u32,
        call: impl Fn(&mut Client<'_>) -> Result<()> + Sync,
    ) -> Result<f64> {
        self.rate_within(self.time_limit, threads, count, call)
    }

    fn rate_within(
        &self,
        limit: Duration,
        threads: u32,
        count: u32,
        call: impl Fn(&mut Client<'_>) -> Result<()> + Sync,
    ) -> Result<f64> {
        let (start, each) = (Instant::now(), count / threads);
        let run = |mut client: Client<'_>| {
            for done in 1..=each {
                call(&mut client)?;
                if done.is_multiple_of(CALLS_PER_LOOK) && start.elapsed() > limit {
                    return Ok(done);
                }
            }
            Ok(each)
        };
        let done = std::thread::scope(|scope| {
            let spawn = |_| {
                let client = self.client();
                scope.spawn(|| run(client))
            };
            let running = Vec::from_iter((0..threads).map(spawn)).into_iter();
            running
                .map(|thread| thread.join().map_err(|_| anyhow!("a client panicked"))?)
                .sum::<Result<u32>>()
        })?;
        self.engine.settle()?;
        Ok(f64::from(done) / start.elapsed().as_secs_f64())
    }

    /// The oldest version that a read which starts now may return, or `None` if there is no record.
    fn expected(&self, id: u32) -> Option<u32> {
        let version =
            self.versions.get(id as usize).map_or(0, |version| version.load(Ordering::Acquire));
        (id < self.inserted.load(Ordering::Acquire)).then_some(version)
    }

    fn check(&self, id: u32, expected: Option<u32>, value: Option<&[u8]>) -> Result<()> {
        let found =
            value.map(|value| self.values.read(value).context("a value is damaged")).transpose()?;
        let is_right = match (expected, found) {
            (Some(oldest), Some((owner, version))) => owner == id && version >= oldest,
            (expected, found) => expected.is_none() && found.is_none(),
        };
        ensure!(is_right, "record {id} should be at version {expected:?}; found {found:?}");
        Ok(())
    }
}

impl Client<'_> {
    pub fn newest(&self) -> u32 {
        self.store.inserted.load(Ordering::Acquire) - 1
    }

    pub fn get(&mut self, id: u32) -> Result<()> {
        let (store, expected) = (self.store, self.store.expected(id));
        store.engine.get(&store.keys.of(id), &mut |value| store.check(id, expected, value))
    }

    pub fn multi_get(&mut self, ids: &[u32]) -> Result<()> {
        let (store, keys) =
            (self.store, Vec::from_iter(ids.iter().map(|&id| self.store.keys.of(id))));
        let mut unanswered =
            Vec::from_iter(ids.iter().map(|&id| (id, store.expected(id)))).into_iter();
        store.engine.multi_get(&keys, &mut |value| {
            let (id, expected) = unanswered.next().context("more answers than keys")?;
            store.check(id, expected, value)
        })?;
        ensure!(unanswered.next().is_none(), "fewer answers than keys");
        Ok(())
    }

    /// Nothing may be writing. It cannot tell that a record in the middle was skipped.
    pub fn scan(&mut self, first: u32, count: usize) -> Result<()> {
        let key = |id| self.store.keys.of(id);
        let (store, from, mut last, mut seen) = (self.store, key(first), None::<Key>, 0);
        store.engine.scan(&from, None, count, &mut |found, value| {
            let (id, _) = store.values.read(value).context("a value is damaged")?;
            let is_next = last.map_or(id == first, |last| last < key(id));
            ensure!(found == key(id) && is_next, "a scan from record {first} is out of order");
            (last, seen) = (Some(key(id)), seen + 1);
            store.check(id, store.expected(id), Some(value))
        })?;
        let ran_out = last.is_some_and(|last| last[..] >= LAST_KEYS[..]);
        ensure!(seen == count || ran_out, "a scan from record {first} ended early");
        Ok(())
    }

    /// One scan, which must find exactly these records, in this order.
    pub fn scan_all(&mut self, ids: impl Iterator<Item = u32>) -> Result<()> {
        let store = self.store;
        let wanted = Vec::from_iter(ids.map(|id| (id, store.expected(id))));
        let Some((&(first, _), &(last, _))) = wanted.first().zip(wanted.last()) else {
            return Ok(());
        };
        let (bounds, mut unseen) = (store.keys.bounds(first, last), wanted.into_iter());
        store.engine.scan(&bounds.start, Some(&bounds.end), usize::MAX, &mut |key, value| {
            let (id, expected) = unseen.next().context("a scan went past its end")?;
            ensure!(key == store.keys.of(id), "a scan missed record {id}");
            store.check(id, expected, Some(value))
        })?;
        ensure!(unseen.next().is_none(), "a scan from record {first} ended early");
        Ok(())
    }

    /// Rows per second of one scan, which must find every record once unless its time runs out.
    /// Nothing may be writing.
    pub fn scan_everything(&mut self) -> Result<f64> {
        let (store, mut last, mut seen) = (self.store, None::<Key>, 0u32);
        let (start, mut is_late) = (Instant::now(), false);
        let outcome = store.engine.scan(&Key::default(), None, usize::MAX, &mut |found, value| {
            let (id, version) = store.values.read(value).context("a value is damaged")?;
            let key = store.keys.of(id);
            ensure!(found == key && last < Some(key), "a scan is out of order at record {id}");
            ensure!(store.expected(id) == Some(version), "a scan found record {id} out of date");
            (last, seen) = (Some(key), seen + 1);
            // Only an error stops a scan from here.
            if seen.is_multiple_of(ROWS_PER_LOOK) && start.elapsed() > store.time_limit {
                is_late = true;
                bail!("out of time");
            }
            Ok(())
        });
        if !is_late {
            outcome?;
            ensure!(seen == self.newest() + 1, "a scan of everything found only {seen} records");
        }
        Ok(f64::from(seen) / start.elapsed().as_secs_f64())
    }

    pub fn insert(&mut self) -> Result<()> {
        let id = self.store.inserted.load(Ordering::Acquire);
        self.store.values.write(id, 0, &mut self.value);
        self.store.engine.put(&self.store.keys.of(id), &self.value)?;
        self.store.inserted.store(id + 1, Ordering::Release);
        Ok(())
    }

    pub fn update(&mut self, id: u32) -> Result<()> {
        self.update_with(id, |engine, key, value| engine.put(key, value))
    }

    pub fn update_synced(&mut self, id: u32) -> Result<()> {
        self.update_with(id, |engine, key, value| engine.put_synced(key, value))
    }

    fn update_with(
        &mut self,
        id: u32,
        put: fn(&dyn Engine, &Key, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let Store { engine, keys, values, versions, updates, write_locks, .. } = self.store;
        let _alone = write_locks[id as usize % WRITE_LOCKS].lock();
        let version = versions[id as usize].load(Ordering::Acquire) + 1;
        values.write(id, version, &mut self.value);
        put(*engine, &keys.of(id), &self.value)?;
        versions[id as usize].store(version, Ordering::Release);
        updates.fetch_add(1, Ordering::Relaxed);
        Ok(())
    }
}
