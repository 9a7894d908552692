//! The read path. A read changes nothing durable: it adds heat, fills the cache, and queues hints
//! for promotion.

mod conflict;
mod dead_keys;
mod estimate;
mod in_log;
mod layer_merge;
mod range_hints;
mod scan;
mod stretch;

use bytes::Bytes;

use crate::background::{Promoter, RangeQueue};
use crate::cache::{Cached, Home};
use crate::counter::Counter;
use crate::heat::Affinity;
use crate::ids::{ExtentId, Seq, Slot};
use crate::keys::{Key, KeyHash, ReadPoint, Version};
use crate::log::Index;
use crate::runs::{self, Lookup, LookupOptions, Row};
use crate::tiers::{Layers, ReadView, Tiers, touch_row};
use crate::{Result, Tier, TryGet};
pub(crate) use conflict::is_written_since;
pub(crate) use estimate::estimate;
use in_log::InLog;
pub(crate) use layer_merge::{Layer, Scanned};
pub(crate) use range_hints::notice_scan;
pub(crate) use scan::Scanner;

/// The keys of a `multi_get` whose parts of the index are fetched together. They must stay in the processor's cache.
const PREFETCHED: usize = 32;

/// Point reads.
#[derive(Clone, Copy)]
pub(crate) struct Reader<'a> {
    pub(crate) tiers: &'a Tiers,
    pub(crate) promoter: &'a Promoter,
    pub(crate) range_queue: &'a RangeQueue,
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
    /// With the slot of its heat.
    Log(InLog, Slot),
    Deleted,
    Elsewhere,
}

impl Reader<'_> {
    pub(crate) fn get(&self, key: &[u8], view: ReadView) -> Result<Option<Bytes>> {
        self.get_with_source(key, view).map(|(value, _)| value)
    }

    #[inline]
    pub(crate) fn get_with_source(&self, key: &[u8], view: ReadView) -> Result<Answer> {
        let hash = KeyHash::of(key);
        match self.get_from_cache_or_log(key, hash, view)? {
            Ok(answer) => Ok(answer),
            Err(layers) => {
                let (tier, lookup) = layers.get(key, hash, options_of(view))?;
                self.served_by_runs(key, hash, (tier, lookup), &layers, view)
            }
        }
    }

    pub(crate) fn try_get(&self, key: &[u8], view: ReadView) -> Result<TryGet> {
        let hash = KeyHash::of(key);
        let layers = match self.get_from_cache_or_log(key, hash, view)? {
            Ok((value, _)) => return Ok(TryGet::Ready(value)),
            Err(layers) => layers,
        };
        let outcome = match runs::get(&layers.fast, key, hash, options_of(view))? {
            lookup @ Lookup { found: Some(_), .. } => (Tier::Fast, lookup),
            _ if layers.is_covered(key) || layers.slow.rules_out(key, hash) => {
                (Tier::Slow, Lookup::default())
            }
            _ => return Ok(TryGet::SlowTier),
        };
        Ok(TryGet::Ready(self.served_by_runs(key, hash, outcome, &layers, view)?.0))
    }

    /// The answer if the record cache or the log has it, or else where to look on.
    #[inline]
    fn get_from_cache_or_log(
        &self,
        key: &[u8],
        hash: KeyHash,
        view: ReadView,
    ) -> Result<Result<Answer, Layers>> {
        let is_cache_current = !self.tiers.range_deletes.cache_may_hold_deleted();
        if is_cache_current && let Some(cached) = self.cached(key, hash, view) {
            return Ok(Ok((Some(self.served_by_cache(key, hash, cached, view)), Source::Cache)));
        }
        let index = self.tiers.log.index.read();
        let in_memory = self.in_memory(&index, key, hash, !is_cache_current, view);
        if let InMemory::Elsewhere = in_memory {
            return Ok(Err(Layers::beneath(&index, self.tiers)));
        }
        drop(index);
        Ok(Ok(match in_memory {
            InMemory::Cache(cached) => {
                (Some(self.served_by_cache(key, hash, cached, view)), Source::Cache)
            }
            InMemory::Log(hot, slot) => {
                let idle = self.tiers.heat.idle(slot);
                self.touch(slot, key, hash, view);
                let value = self.tiers.log.reader().warming(view.warms).read_value(&hot.pinned)?;
                (Some(self.served_by_log((key, hash), &hot, idle, value, view)?), Source::Fast)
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
            if at % PREFETCHED == 0 {
                index.prefetch(keys[at..].iter().take(PREFETCHED).map(|(key, _)| *key));
            }
            match self.in_memory(&index, key, hash, true, view) {
                InMemory::Cache(record) => cached.push((at, record)),
                InMemory::Log(hot, slot) => fast.push((at, hot, slot)),
                InMemory::Elsewhere => slow.push(at),
                InMemory::Deleted => {}
            }
        }
        let layers = Layers::beneath(&index, self.tiers);
        drop(index);

        let mut values = vec![None; keys.len()];
        for (at, record) in cached {
            values[at] = Some(self.served_by_cache(keys[at].0, keys[at].1, record, view));
        }
        // In a loop of its own, the processor waits for all their cells at once.
        let idle = Vec::from_iter(fast.iter().map(|&(.., slot)| self.tiers.heat.idle(slot)));
        fast.iter().for_each(|&(at, _, slot)| self.touch(slot, keys[at].0, keys[at].1, view));
        let pins = Vec::from_iter(fast.iter().map(|(_, hot, _)| &hot.pinned));
        let mut failure = None;
        self.tiers.log.reader().warming(view.warms).read_values(&pins, |number, value| {
            let (at, ref hot, _) = fast[number];
            match value
                .and_then(|value| self.served_by_log(keys[at], hot, idle[number], value, view))
            {
                Ok(value) => values[at] = Some(value),
                Err(error) => failure = Some(error),
            }
        });
        failure.map_or(Ok(()), Err)?;
        drop(fast);
        let missing: Vec<_> = slow.iter().map(|&at| keys[at]).collect();
        for (at, outcome) in slow.into_iter().zip(layers.multi_get(&missing, options_of(view))?) {
            values[at] = self.served_by_runs(keys[at].0, keys[at].1, outcome, &layers, view)?.0;
        }
        Ok(values)
    }

    /// The version that gives a key its value, and its tier. It reads no value from the log, and
    /// leaves heat, the caches and the counts of reads alone.
    pub(crate) fn find(&self, key: &[u8], view: ReadView) -> Result<Option<(Tier, Version)>> {
        let index = self.tiers.log.index.read();
        let in_log =
            index.get_down_to(key, view.seq()).and_then(|entry| entry.visible_at(view.seq()));
        let layers = Layers::beneath(&index, self.tiers);
        drop(index);
        let found = match in_log {
            Some(located) => Some((Tier::Fast, located.version)),
            None => {
                let options = LookupOptions { seq: view.seq(), warms: false };
                let (tier, lookup) = layers.get(key, KeyHash::of(key), options)?;
                lookup.found.map(|(row, _)| (tier, row.version))
            }
        };
        Ok(found.filter(|(_, version)| view.is_present(key, *version, &layers.deletes)))
    }

    #[inline]
    fn cached(&self, key: &[u8], hash: KeyHash, view: ReadView) -> Option<Cached> {
        let cached = if view.warms {
            self.tiers.caches.records.get(key, hash)
        } else {
            self.tiers.caches.records.peek(key, hash)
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
        let Some(entry) = index.get_down_to(key, view.seq()) else { return InMemory::Elsewhere };
        let Some(located) = entry.visible_at(view.seq()) else { return InMemory::Elsewhere };
        self.count_hot_read(&self.tiers.counters.reads.local().fast);
        if !is_present(located.version) {
            return InMemory::Deleted;
        }
        InMemory::Log(InLog::new(index, &entry, located), entry.slot)
    }

    #[inline]
    fn touch(&self, slot: Slot, key: &[u8], hash: KeyHash, view: ReadView) {
        if view.warms {
            self.tiers.heat.touch(slot, key, hash);
        }
    }

    /// Reads alone change heat, which the migrator saves now and then.
    #[inline]
    fn count_hot_read(&self, counter: &Counter) {
        if counter.add(1).is_multiple_of(1 << 17) {
            self.tiers.wakers.migrator.wake();
        }
    }

    #[inline]
    fn served_by_cache(&self, key: &[u8], hash: KeyHash, cached: Cached, view: ReadView) -> Bytes {
        self.count_hot_read(&self.tiers.counters.reads.local().cache);
        match cached.home {
            _ if !view.warms => {}
            Home::Log(slot) => self.tiers.heat.touch(slot, key, hash),
            Home::FastRun(cell) => {
                let warmed = Home::FastRun(self.tiers.heat.touch_cell(cell, key, hash));
                self.tiers.caches.records.replace_home(hash, cached.home, warmed);
            }
            Home::SlowTier => self.offer_cached_for_promotion(key, hash),
        }
        cached.value
    }

    /// For a record that is hot in the cache, but on the slow tier alone.
    #[cold]
    fn offer_cached_for_promotion(&self, key: &[u8], hash: KeyHash) {
        let index = self.tiers.log.index.read();
        let cached = self.tiers.caches.records.peek(key, hash);
        let cached = cached.filter(|cached| !index.is_range_deleted(key, cached.version));
        let as_of = index.visible;
        drop(index);
        if let Some(Cached { version, value, home: Home::SlowTier }) = cached {
            self.promoter.offer(self.tiers, (key, hash), (version, value), as_of, Affinity::None);
        }
    }

    /// `idle` counts the accesses to the store since the one before to this record.
    fn served_by_log(
        &self,
        (key, hash): (&[u8], KeyHash),
        hot: &InLog,
        idle: Option<u64>,
        value: Vec<u8>,
        view: ReadView,
    ) -> Result<Bytes> {
        let value = self.tiers.intact(hot.version, value.into())?;
        if view.warms && self.is_worth_caching(hash, key.len() + value.len(), idle, true) {
            hot.cache(self.tiers, key, hash, &value);
        }
        Ok(value)
    }

    fn served_by_runs(
        &self,
        key: &[u8],
        hash: KeyHash,
        (tier, lookup): (Tier, Lookup),
        layers: &Layers,
        view: ReadView,
    ) -> Result<Answer> {
        let (tiers, source) = (self.tiers, self.count_lookup(tier, &lookup));
        let found =
            lookup.found.filter(|(row, _)| view.is_present(key, row.version, &layers.deletes));
        let Some((Row { version, value, number, has_newer, .. }, extent)) = found else {
            return Ok((None, source));
        };
        let value = tiers.intact(version, value)?;
        if !view.warms {
            return Ok((Some(value), source));
        }
        let (home, idle) = match tier {
            Tier::Fast => {
                let [before, after] = touch_row(tiers, &extent, number, key, hash);
                // A row that is hot by itself must not keep its neighbours.
                if tiers.heat.is_long_idle(before)
                    && let Some(range) = layers.coverage.range_of(key)
                {
                    range_hints::warm(tiers, range, key);
                }
                (Home::FastRun(after), tiers.heat.idle_since(before))
            }
            Tier::Slow => (Home::SlowTier, None),
        };
        let affinity = match tier == Tier::Slow && !lookup.was_cached {
            true => range_hints::notice_cold_get(*self, key, hash, layers),
            false => Affinity::None,
        };
        if !has_newer
            && self.is_worth_caching(hash, key.len() + value.len(), idle, !lookup.was_cached)
            && let Some(as_of) = match layers.as_of <= view.seq() {
                true => Some(layers.as_of),
                false => self.unwritten_until(key, hash, view.seq(), extent.info.id),
            }
        {
            let index = tiers.log.index.read();
            if index.is_unwritten_since(key, version, as_of) {
                tiers.caches.records.insert(
                    key,
                    hash,
                    Cached { value: value.clone(), version, home },
                );
                drop(index);
                if tier == Tier::Slow {
                    self.promoter.offer(
                        tiers,
                        (key, hash),
                        (version, value.clone()),
                        as_of,
                        affinity,
                    );
                }
            }
        }
        Ok((Some(value), source))
    }

    /// The latest commit, unless `key` may have been written since `seq`. A reader of that state has
    /// `found` it in a run.
    #[cold]
    fn unwritten_until(&self, key: &[u8], hash: KeyHash, seq: Seq, found: ExtentId) -> Option<Seq> {
        let index = self.tiers.log.index.read();
        let now = index.get(key).is_none().then(|| Layers::beneath(&index, self.tiers))?;
        drop(index);
        // A range delete can become a tombstone and leave the log, all without a later commit.
        if now.deletes.deleted_at(key, seq).is_some() {
            return None;
        }
        let pieces = now.fast.pieces_for(key).chain(now.slow.pieces_for(key));
        let mut above = pieces.take_while(|piece| piece.info.id != found);
        above
            .all(|piece| piece.info.newest <= seq || piece.rules_out(key, hash))
            .then_some(now.as_of)
    }

    /// For a record of `len` bytes, last used `idle` accesses ago, which the record cache has missed.
    #[inline]
    fn is_worth_caching(
        &self,
        hash: KeyHash,
        len: usize,
        idle: Option<u64>,
        was_read: bool,
    ) -> bool {
        let caches = &self.tiers.caches;
        if was_read && caches.count_record_miss(hash, len) {
            self.tiers.log.review_images();
        }
        idle.is_none_or(|idle| caches.records.would_hit(len, idle))
            || caches.records.has_room(hash, len)
    }

    fn count_lookup(&self, tier: Tier, lookup: &Lookup) -> Source {
        let counters = self.tiers.counters.reads.local();
        counters.block_cache.add(lookup.was_cached.into());
        self.tiers.notice_wasted_reads();
        if tier == Tier::Fast {
            counters.fast_runs.add(1);
            self.count_hot_read(&counters.fast);
            return Source::Fast;
        }
        counters.count(lookup);
        if lookup.was_read() { Source::Slow } else { Source::Filters }
    }
}

fn options_of(view: ReadView) -> LookupOptions {
    LookupOptions { seq: view.seq(), warms: view.warms }
}
