//! The read path. A read changes nothing durable: it adds heat, fills the cache, and queues hints
//! for promotion.

mod conflict;
mod estimate;
mod scan;

use std::sync::Arc;

use bytes::Bytes;

use crate::background::Promoter;
use crate::cache::Cached;
use crate::counter::Counter;
use crate::ids::{Seq, Slot};
use crate::keys::{Key, KeyHash, RangeDeletes, ReadPoint, Version};
use crate::log::{Index, Pinned};
use crate::runs::{Lookup, RunSet, look_up};
use crate::tiers::{ReadView, Tiers};
use crate::{Result, Tier, TryGet};
pub(crate) use conflict::is_written_since;
pub(crate) use estimate::estimate;
pub(crate) use scan::{Scanned, Scanner};

/// Point reads.
#[derive(Clone, Copy)]
pub(crate) struct Reader<'a> {
    pub(crate) tiers: &'a Tiers,
    pub(crate) promoter: &'a Promoter,
}

/// Where a get was answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(feature = "internals"), expect(unreachable_pub, reason = "that feature exports it"))]
pub enum Source {
    /// The record cache.
    Cache,
    /// The fast tier, or its index.
    Fast,
    /// The slow tier.
    Slow,
    /// The access filters, which denied the key.
    Filters,
}

type Answer = (Option<Bytes>, Source);

/// What memory alone says of a key.
enum InMemory {
    Cache(Cached),
    Fast(InLog),
    Deleted,
    Elsewhere,
}

/// A version on the fast tier.
struct InLog {
    version: Version,
    pinned: Pinned,
    /// If it was the key's latest: its slot, and the index's count of edits then.
    latest: Option<(Slot, u64)>,
    /// The accesses to the store since the one before to this record.
    idle: Option<u64>,
}

/// The slow tier as it was when the index did not have a key.
struct Below<'a> {
    runs: Arc<RunSet>,
    deletes: Arc<RangeDeletes>,
    view: ReadView<'a>,
    /// What is found there is the key's latest version, unless it has been written after this.
    as_of: Seq,
}

impl Reader<'_> {
    pub(crate) fn get(&self, key: &[u8], view: ReadView) -> Result<Option<Bytes>> {
        self.get_with_source(key, view).map(|(value, _)| value)
    }

    #[inline]
    pub(crate) fn get_with_source(&self, key: &[u8], view: ReadView) -> Result<Answer> {
        let hash = KeyHash::of(key);
        match self.get_hot(key, hash, view)? {
            Ok(answer) => Ok(answer),
            Err(cold) => {
                let lookup = look_up(&cold.runs, &[(key, hash)], view.seq())?.remove(0);
                let source = if lookup.was_read() { Source::Slow } else { Source::Filters };
                Ok((self.served_by_slow_tier(key, hash, lookup, &cold)?, source))
            }
        }
    }

    pub(crate) fn try_get(&self, key: &[u8], view: ReadView) -> Result<TryGet> {
        let hash = KeyHash::of(key);
        match self.get_hot(key, hash, view)? {
            Ok((value, _)) => Ok(TryGet::Ready(value)),
            Err(cold) if cold.runs.rules_out(key, hash) => {
                self.served_by_slow_tier(key, hash, Lookup::default(), &cold).map(TryGet::Ready)
            }
            Err(_) => Ok(TryGet::SlowTier),
        }
    }

    /// The answer if the cache or the fast tier has it, or else where to look on.
    #[inline]
    fn get_hot<'a>(
        &self,
        key: &[u8],
        hash: KeyHash,
        view: ReadView<'a>,
    ) -> Result<Result<Answer, Below<'a>>> {
        let is_cache_current = !self.tiers.range_deletes.cache_may_hold_deleted();
        if is_cache_current && let Some(cached) = self.cached(key, hash, view) {
            return Ok(Ok((Some(self.served_by_cache(key, hash, cached, view)), Source::Cache)));
        }
        let index = self.tiers.log.index.read();
        let in_memory = self.in_memory(&index, key, hash, !is_cache_current, view);
        if let InMemory::Elsewhere = in_memory {
            return Ok(Err(self.cold(&index, view)));
        }
        drop(index);
        Ok(Ok(match in_memory {
            InMemory::Cache(cached) => {
                (Some(self.served_by_cache(key, hash, cached, view)), Source::Cache)
            }
            InMemory::Fast(hot) => {
                let value = self.tiers.log.reader().read_value(&hot.pinned)?;
                (Some(self.served_by_fast_tier(key, hash, &hot, value, view)?), Source::Fast)
            }
            InMemory::Deleted | InMemory::Elsewhere => (None, Source::Fast),
        }))
    }

    /// One hold of the index decides where every key is, so the values are of one state.
    pub(crate) fn multi_get(&self, keys: &[Key], view: ReadView) -> Result<Vec<Option<Bytes>>> {
        let keys: Vec<_> = keys.iter().map(|key| (&key[..], KeyHash::of(key))).collect();
        let (mut cached, mut fast, mut slow) = (Vec::new(), Vec::new(), Vec::new());
        let index = self.tiers.log.index.read();
        let now = || Some(ReadPoint { seq: Seq::LATEST, time: self.tiers.clock.now() });
        let view = ReadView { read_point: view.read_point.or_else(now), ..view };
        for (at, &(key, hash)) in keys.iter().enumerate() {
            match self.in_memory(&index, key, hash, true, view) {
                InMemory::Cache(record) => cached.push((at, record)),
                InMemory::Fast(hot) => fast.push((at, hot)),
                InMemory::Elsewhere => slow.push(at),
                InMemory::Deleted => {}
            }
        }
        let cold = self.cold(&index, view);
        drop(index);

        let mut values = vec![None; keys.len()];
        for (at, record) in cached {
            values[at] = Some(self.served_by_cache(keys[at].0, keys[at].1, record, view));
        }
        let pins: Vec<_> = fast.iter().map(|(_, hot)| &hot.pinned).collect();
        let mut failure = None;
        self.tiers.log.reader().read_values(&pins, |number, value| {
            let (at, ref hot) = fast[number];
            match value.and_then(|value| {
                self.served_by_fast_tier(keys[at].0, keys[at].1, hot, value, view)
            }) {
                Ok(value) => values[at] = Some(value),
                Err(error) => failure = Some(error),
            }
        });
        failure.map_or(Ok(()), Err)?;
        drop(fast);
        let cold_keys: Vec<_> = slow.iter().map(|&at| keys[at]).collect();
        for (at, lookup) in slow.into_iter().zip(look_up(&cold.runs, &cold_keys, view.seq())?) {
            values[at] = self.served_by_slow_tier(keys[at].0, keys[at].1, lookup, &cold)?;
        }
        Ok(values)
    }

    /// The version that gives a key its value, and its tier. It reads no fast-tier value, and
    /// leaves heat, the cache and the counts of reads alone.
    pub(crate) fn find(&self, key: &[u8], view: ReadView) -> Result<Option<(Tier, Version)>> {
        let index = self.tiers.log.index.read();
        let (hot, cold) = (
            index.get(key).and_then(|entry| entry.visible_at(view.seq())),
            self.cold(&index, view),
        );
        drop(index);
        let found = match hot {
            Some(located) => Some((Tier::Fast, located.version)),
            None => {
                let lookup = look_up(&cold.runs, &[(key, KeyHash::of(key))], view.seq())?.remove(0);
                lookup.found.map(|(version, _)| (Tier::Slow, version))
            }
        };
        Ok(found.filter(|(_, version)| view.is_present(key, *version, &cold.deletes)))
    }

    #[inline]
    fn cached(&self, key: &[u8], hash: KeyHash, view: ReadView) -> Option<Cached> {
        let cached = if view.warms {
            self.tiers.cache.get(key, hash)
        } else {
            self.tiers.cache.peek(key, hash)
        };
        cached.filter(|cached| {
            cached.version.seq <= view.seq() && view.is_unexpired_value(cached.version)
        })
    }

    fn in_memory(
        &self,
        index: &Index,
        key: &[u8],
        hash: KeyHash,
        tries_cache: bool,
        view: ReadView,
    ) -> InMemory {
        let is_present =
            |version| view.is_present(key, version, index.directives().range_deletes());
        // A record that a range delete has hit is not the latest, so it must not be promoted.
        let is_latest = |cached: &Cached| !index.is_range_deleted(key, cached.version);
        if let Some(cached) =
            tries_cache.then(|| self.cached(key, hash, view)).flatten().filter(is_latest)
        {
            return InMemory::Cache(cached);
        }
        let Some(entry) = index.get(key) else { return InMemory::Elsewhere };
        let Some(located) = entry.visible_at(view.seq()) else { return InMemory::Elsewhere };
        self.count_hot_read(&self.tiers.counters.reads.local().fast);
        if !is_present(located.version) {
            return InMemory::Deleted;
        }
        let idle = self.tiers.heat.idle(entry.slot);
        if view.warms {
            self.tiers.heat.touch(entry.slot, key, hash);
        }
        let latest = (located == entry.versions[0]).then(|| (entry.slot, index.edits()));
        InMemory::Fast(InLog {
            version: located.version,
            pinned: index.segments.pin(located.place),
            latest,
            idle,
        })
    }

    /// Reads alone change heat, which the migrator saves now and then.
    #[inline]
    fn count_hot_read(&self, counter: &Counter) {
        if counter.add(1).is_multiple_of(1 << 17) {
            self.tiers.wakers.migrator.wake();
        }
    }

    /// A run is installed before its records leave the index, so these runs have what it lacks.
    fn cold<'a>(&self, index: &Index, view: ReadView<'a>) -> Below<'a> {
        let deletes = index.directives().range_deletes().clone();
        Below { runs: self.tiers.slow.runs(), deletes, view, as_of: index.visible.min(view.seq()) }
    }

    #[inline]
    fn served_by_cache(&self, key: &[u8], hash: KeyHash, cached: Cached, view: ReadView) -> Bytes {
        self.count_hot_read(&self.tiers.counters.reads.local().cache);
        match cached.slot {
            _ if !view.warms => {}
            Some(slot) => self.tiers.heat.touch(slot, key, hash),
            None => self.offer_cached_for_promotion(key, hash),
        }
        cached.value
    }

    /// For a record that is hot in the cache, but on the slow tier alone.
    #[cold]
    fn offer_cached_for_promotion(&self, key: &[u8], hash: KeyHash) {
        let index = self.tiers.log.index.read();
        let cached = self.tiers.cache.peek(key, hash);
        let cached = cached.filter(|cached| !index.is_range_deleted(key, cached.version));
        let as_of = index.visible;
        drop(index);
        if let Some(Cached { version, value, slot: None }) = cached {
            self.promoter.offer(self.tiers, (key, hash), (version, value), as_of);
        }
    }

    fn served_by_fast_tier(
        &self,
        key: &[u8],
        hash: KeyHash,
        hot: &InLog,
        value: Vec<u8>,
        view: ReadView,
    ) -> Result<Bytes> {
        let (version, value) = (hot.version, self.tiers.intact(hot.version, value.into())?);
        let len = key.len() + value.len();
        let is_wanted = view.warms
            && (hot.idle.is_none_or(|idle| self.tiers.cache.would_hit(len, idle))
                || self.tiers.cache.has_room(hash, len));
        let Some((slot, edits)) = hot.latest.filter(|_| is_wanted) else { return Ok(value) };
        let index = self.tiers.log.index.read();
        let slot = match edits == index.edits() {
            true => Some(slot),
            false => index
                .get(key)
                .filter(|entry| entry.versions[0].version == version)
                .map(|entry| entry.slot),
        };
        if slot.is_some() && !index.is_range_deleted(key, version) {
            self.tiers.cache.insert(key, hash, Cached { value: value.clone(), version, slot });
        }
        Ok(value)
    }

    fn served_by_slow_tier(
        &self,
        key: &[u8],
        hash: KeyHash,
        lookup: Lookup,
        cold: &Below,
    ) -> Result<Option<Bytes>> {
        self.tiers.counters.reads.local().count(&lookup);
        let is_present =
            |(version, _): &(Version, Bytes)| cold.view.is_present(key, *version, &cold.deletes);
        let Some((version, value)) = lookup.found.filter(is_present) else { return Ok(None) };
        let value = self.tiers.intact(version, value)?;
        let index = self.tiers.log.index.read();
        if cold.view.warms && index.is_unwritten_since(key, version, cold.as_of) {
            self.tiers.cache.insert(
                key,
                hash,
                Cached { value: value.clone(), version, slot: None },
            );
            drop(index);
            self.promoter.offer(self.tiers, (key, hash), (version, value.clone()), cold.as_of);
        }
        Ok(Some(value))
    }
}
