//! Point reads.

use std::sync::Arc;

use bytes::Bytes;

use super::{Store, View};
use crate::base::{Counter, Key, KeyHash, Moment, RangeDeletes, Seq, Slot, Version};
use crate::cache::Cached;
use crate::fast::{Index, Pinned};
use crate::slow::{Lookup, RunSet};
use crate::{Result, Tier, TryGet};

/// Where a get was answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
enum Whereabouts {
    Cache(Cached),
    Fast(Hot),
    Deleted,
    Elsewhere,
}

/// A version on the fast tier.
struct Hot {
    version: Version,
    pinned: Pinned,
    /// If it was the key's latest: its slot, and the index's count of edits then.
    latest: Option<(Slot, u64)>,
    /// The accesses to the store since the one before to this record.
    idle: Option<u64>,
}

/// The slow tier as it was when the index did not have a key.
struct Cold<'a> {
    runs: Arc<RunSet>,
    deletes: Arc<RangeDeletes>,
    view: View<'a>,
    /// What is found there is the key's latest version, unless it has been written after this.
    as_of: Seq,
}

impl Store {
    pub(crate) fn get(&self, key: &[u8], view: View) -> Result<Option<Bytes>> {
        self.get_with_source(key, view).map(|(value, _)| value)
    }

    #[inline]
    pub(crate) fn get_with_source(&self, key: &[u8], view: View) -> Result<Answer> {
        let hash = KeyHash::of(key);
        match self.get_hot(key, hash, view)? {
            Ok(answer) => Ok(answer),
            Err(cold) => {
                let lookup = self.slow.look_up(&cold.runs, &[(key, hash)], view.seq())?.remove(0);
                let source = if lookup.was_read() { Source::Slow } else { Source::Filters };
                Ok((self.served_by_slow_tier(key, hash, lookup, &cold)?, source))
            }
        }
    }

    pub(crate) fn try_get(&self, key: &[u8], view: View) -> Result<TryGet> {
        let hash = KeyHash::of(key);
        match self.get_hot(key, hash, view)? {
            Ok((value, _)) => Ok(TryGet::Ready(value)),
            Err(cold) if self.slow.rules_out(&cold.runs, key, hash) => {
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
        view: View<'a>,
    ) -> Result<Result<Answer, Cold<'a>>> {
        let is_cache_current = !self.cache_may_hold_deleted();
        if is_cache_current && let Some(cached) = self.cached(key, hash, view) {
            return Ok(Ok((Some(self.served_by_cache(key, hash, cached, view)), Source::Cache)));
        }
        let index = self.fast.index.read();
        let whereabouts = self.whereabouts(&index, key, hash, !is_cache_current, view);
        if let Whereabouts::Elsewhere = whereabouts {
            return Ok(Err(self.cold(&index, view)));
        }
        drop(index);
        Ok(Ok(match whereabouts {
            Whereabouts::Cache(cached) => {
                (Some(self.served_by_cache(key, hash, cached, view)), Source::Cache)
            }
            Whereabouts::Fast(hot) => {
                let value = self.fast.read_value(&hot.pinned)?;
                (Some(self.served_by_fast_tier(key, hash, &hot, value, view)?), Source::Fast)
            }
            Whereabouts::Deleted | Whereabouts::Elsewhere => (None, Source::Fast),
        }))
    }

    /// One hold of the index decides where every key is, so the values are of one state.
    pub(crate) fn multi_get(&self, keys: &[Key], view: View) -> Result<Vec<Option<Bytes>>> {
        let keys: Vec<_> = keys.iter().map(|key| (&key[..], KeyHash::of(key))).collect();
        let (mut cached, mut fast, mut slow) = (Vec::new(), Vec::new(), Vec::new());
        let index = self.fast.index.read();
        let now = || Some(Moment { seq: Seq::LATEST, time: self.snapshots.now() });
        let view = View { moment: view.moment.or_else(now), ..view };
        for (at, &(key, hash)) in keys.iter().enumerate() {
            match self.whereabouts(&index, key, hash, true, view) {
                Whereabouts::Cache(record) => cached.push((at, record)),
                Whereabouts::Fast(hot) => fast.push((at, hot)),
                Whereabouts::Elsewhere => slow.push(at),
                Whereabouts::Deleted => {}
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
        self.fast.read_values(&pins, |number, value| {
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
        for (at, lookup) in
            slow.into_iter().zip(self.slow.look_up(&cold.runs, &cold_keys, view.seq())?)
        {
            values[at] = self.served_by_slow_tier(keys[at].0, keys[at].1, lookup, &cold)?;
        }
        Ok(values)
    }

    /// The version that gives a key its value, and its tier. It reads no fast-tier value, and
    /// leaves heat, the cache and the counts of reads alone.
    pub(crate) fn find(&self, key: &[u8], view: View) -> Result<Option<(Tier, Version)>> {
        let index = self.fast.index.read();
        let (hot, cold) = (
            index.get(key).and_then(|entry| entry.visible_at(view.seq())),
            self.cold(&index, view),
        );
        drop(index);
        let found = match hot {
            Some(located) => Some((Tier::Fast, located.version)),
            None => {
                let lookup = self
                    .slow
                    .look_up(&cold.runs, &[(key, KeyHash::of(key))], view.seq())?
                    .remove(0);
                lookup.found.map(|(version, _)| (Tier::Slow, version))
            }
        };
        Ok(found.filter(|(_, version)| self.is_present(key, *version, view, &cold.deletes)))
    }

    #[inline]
    fn cached(&self, key: &[u8], hash: KeyHash, view: View) -> Option<Cached> {
        let cached =
            if view.warms { self.cache.get(key, hash) } else { self.cache.peek(key, hash) };
        cached.filter(|cached| {
            cached.version.seq <= view.seq() && self.is_unexpired_value(cached.version, view)
        })
    }

    fn whereabouts(
        &self,
        index: &Index,
        key: &[u8],
        hash: KeyHash,
        tries_cache: bool,
        view: View,
    ) -> Whereabouts {
        let is_present =
            |version| self.is_present(key, version, view, index.directives().range_deletes());
        // A record that a range delete has hit is not the latest, so it must not be promoted.
        let is_latest = |cached: &Cached| !index.is_range_deleted(key, cached.version);
        if let Some(cached) =
            tries_cache.then(|| self.cached(key, hash, view)).flatten().filter(is_latest)
        {
            return Whereabouts::Cache(cached);
        }
        let Some(entry) = index.get(key) else { return Whereabouts::Elsewhere };
        let Some(located) = entry.visible_at(view.seq()) else { return Whereabouts::Elsewhere };
        self.count_hot_read(&self.counters.reads.local().fast);
        if !is_present(located.version) {
            return Whereabouts::Deleted;
        }
        let idle = self.heat.idle(entry.slot);
        if view.warms {
            self.heat.touch(entry.slot, key, hash);
        }
        let latest = (located == entry.versions[0]).then(|| (entry.slot, index.edits()));
        Whereabouts::Fast(Hot {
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
            self.wakers.migrator.wake();
        }
    }

    /// A run is installed before its records leave the index, so these runs have what it lacks.
    fn cold<'a>(&self, index: &Index, view: View<'a>) -> Cold<'a> {
        let deletes = index.directives().range_deletes().clone();
        Cold { runs: self.slow.runs(), deletes, view, as_of: index.visible.min(view.seq()) }
    }

    #[inline]
    fn served_by_cache(&self, key: &[u8], hash: KeyHash, cached: Cached, view: View) -> Bytes {
        self.count_hot_read(&self.counters.reads.local().cache);
        match cached.slot {
            _ if !view.warms => {}
            Some(slot) => self.heat.touch(slot, key, hash),
            None => self.offer_cached_for_promotion(key, hash),
        }
        cached.value
    }

    fn served_by_fast_tier(
        &self,
        key: &[u8],
        hash: KeyHash,
        hot: &Hot,
        value: Vec<u8>,
        view: View,
    ) -> Result<Bytes> {
        let (version, value) = (hot.version, self.intact(hot.version, value.into())?);
        let len = key.len() + value.len();
        let is_wanted = view.warms
            && (hot.idle.is_none_or(|idle| self.cache.would_hit(len, idle))
                || self.cache.has_room(hash, len));
        let Some((slot, edits)) = hot.latest.filter(|_| is_wanted) else { return Ok(value) };
        let index = self.fast.index.read();
        let slot = match edits == index.edits() {
            true => Some(slot),
            false => index
                .get(key)
                .filter(|entry| entry.versions[0].version == version)
                .map(|entry| entry.slot),
        };
        if slot.is_some() && !index.is_range_deleted(key, version) {
            self.cache.insert(key, hash, Cached { value: value.clone(), version, slot });
        }
        Ok(value)
    }

    fn served_by_slow_tier(
        &self,
        key: &[u8],
        hash: KeyHash,
        lookup: Lookup,
        cold: &Cold,
    ) -> Result<Option<Bytes>> {
        self.counters.reads.local().count(&lookup);
        let is_present = |(version, _): &(Version, Bytes)| {
            self.is_present(key, *version, cold.view, &cold.deletes)
        };
        let Some((version, value)) = lookup.found.filter(is_present) else { return Ok(None) };
        let value = self.intact(version, value)?;
        let index = self.fast.index.read();
        if cold.view.warms && index.is_unwritten_since(key, version, cold.as_of) {
            self.cache.insert(key, hash, Cached { value: value.clone(), version, slot: None });
            drop(index);
            self.offer_for_promotion(key, hash, version, value.clone(), cold.as_of);
        }
        Ok(Some(value))
    }
}
