//! Point reads.

use std::sync::Arc;

use bytes::Bytes;

use super::Store;
use crate::base::wire::Reader;
use crate::base::{Counter, Key, KeyHash, Kind, Moment, Offset, Seq, Version};
use crate::cache::Cached;
use crate::fast::{Index, Pinned};
use crate::slow::{Lookup, RunSet};
use crate::{Result, Tier};

/// The state that a read sees.
#[derive(Clone, Copy, Debug)]
pub(crate) enum View {
    Latest,
    At(Moment),
}

impl View {
    pub(super) fn seq(self) -> Seq {
        match self {
            Self::Latest => Seq::LATEST,
            Self::At(moment) => moment.seq,
        }
    }
}

/// What the index says of a key.
enum Whereabouts {
    Fast(Version, Pinned),
    Deleted,
    Elsewhere,
}

/// The slow tier as it was when the index did not have a key.
struct ColdView {
    runs: Arc<RunSet>,
    /// What is found there is the key's latest version, unless it has been written after this.
    as_of: Seq,
}

impl Store {
    pub(crate) fn get(&self, key: &[u8], view: View) -> Result<Option<Bytes>> {
        let hash = KeyHash::of(key);
        if let Some(cached) = self.cached(key, hash, view) {
            return Ok(Some(self.served_by_cache(key, hash, cached)));
        }
        let index = self.fast.index.read();
        match self.whereabouts(&index, key, view) {
            Whereabouts::Deleted => Ok(None),
            Whereabouts::Fast(version, pinned) => {
                drop(index);
                let value = self.fast.read_value(&pinned)?;
                self.served_by_fast_tier(key, hash, version, value).map(Some)
            }
            Whereabouts::Elsewhere => {
                let cold = self.cold_view(&index, view);
                drop(index);
                let lookup = self.slow.look_up(&cold.runs, &[(key, hash)], view.seq())?.remove(0);
                self.served_by_slow_tier(key, hash, lookup, view, cold.as_of)
            }
        }
    }

    /// One hold of the index decides where every key is, so the values are of one state.
    pub(crate) fn multi_get(&self, keys: &[Key], view: View) -> Result<Vec<Option<Bytes>>> {
        let keys: Vec<_> = keys.iter().map(|key| (&key[..], KeyHash::of(key))).collect();
        let (mut cached, mut fast, mut slow) = (Vec::new(), Vec::new(), Vec::new());
        let index = self.fast.index.read();
        for (at, &(key, hash)) in keys.iter().enumerate() {
            match self.cached(key, hash, view).ok_or_else(|| self.whereabouts(&index, key, view)) {
                Ok(record) => cached.push((at, record)),
                Err(Whereabouts::Fast(version, pinned)) => fast.push((at, version, pinned)),
                Err(Whereabouts::Elsewhere) => slow.push(at),
                Err(Whereabouts::Deleted) => {}
            }
        }
        let cold = self.cold_view(&index, view);
        drop(index);

        let mut values = vec![None; keys.len()];
        for (at, record) in cached {
            values[at] = Some(self.served_by_cache(keys[at].0, keys[at].1, record));
        }
        let pins: Vec<_> = fast.iter().map(|(_, _, pinned)| pinned).collect();
        for (&(at, version, _), value) in fast.iter().zip(self.fast.read_values(&pins)) {
            values[at] = Some(self.served_by_fast_tier(keys[at].0, keys[at].1, version, value?)?);
        }
        drop(fast);
        let cold_keys: Vec<_> = slow.iter().map(|&at| keys[at]).collect();
        for (at, lookup) in
            slow.into_iter().zip(self.slow.look_up(&cold.runs, &cold_keys, view.seq())?)
        {
            values[at] =
                self.served_by_slow_tier(keys[at].0, keys[at].1, lookup, view, cold.as_of)?;
        }
        Ok(values)
    }

    /// Leaves heat, the cache and the counts of reads alone.
    pub(crate) fn tier_of(&self, key: &[u8]) -> Result<Option<Tier>> {
        let index = self.fast.index.read();
        if let Some(located) = index.get(key).and_then(|entry| entry.visible_at(Seq::LATEST)) {
            return Ok(self.is_present(located.version, View::Latest).then_some(Tier::Fast));
        }
        let runs = self.slow.runs();
        drop(index);
        let lookup = self.slow.look_up(&runs, &[(key, KeyHash::of(key))], Seq::LATEST)?.remove(0);
        Ok(lookup
            .found
            .filter(|(version, _)| self.is_present(*version, View::Latest))
            .map(|_| Tier::Slow))
    }

    pub(crate) fn is_present(&self, version: Version, view: View) -> bool {
        !version.is_absent(|| match view {
            View::Latest => self.snapshots.now(),
            View::At(moment) => moment.time,
        })
    }

    /// The value of a version that is present, unless that was lost to damage.
    pub(crate) fn intact(&self, version: Version, value: Bytes) -> Result<Bytes> {
        match version.kind {
            Kind::Lost => Err(self.fast.damaged_record(Offset(Reader(&value).u64().unwrap_or(0)))),
            _ => Ok(value),
        }
    }

    #[inline]
    fn cached(&self, key: &[u8], hash: KeyHash, view: View) -> Option<Cached> {
        let is_visible =
            |version: Version| version.seq <= view.seq() && self.is_present(version, view);
        self.cache.get(key, hash).filter(|cached| is_visible(cached.version))
    }

    fn whereabouts(&self, index: &Index, key: &[u8], view: View) -> Whereabouts {
        let Some(entry) = index.get(key) else { return Whereabouts::Elsewhere };
        let Some(located) = entry.visible_at(view.seq()) else { return Whereabouts::Elsewhere };
        self.count_hot_read(&self.counters.reads.local().fast);
        if !self.is_present(located.version, view) {
            return Whereabouts::Deleted;
        }
        self.heat.touch(entry.slot);
        Whereabouts::Fast(located.version, index.segments.pin(located.place))
    }

    /// Reads alone change heat, which the migrator saves now and then.
    #[inline]
    fn count_hot_read(&self, counter: &Counter) {
        if counter.add(1).is_multiple_of(1 << 17) {
            self.wakers.migrator.wake();
        }
    }

    /// A run is installed before its records leave the index, so these runs have what it lacks.
    fn cold_view(&self, index: &Index, view: View) -> ColdView {
        ColdView { runs: self.slow.runs(), as_of: index.visible.min(view.seq()) }
    }

    #[inline]
    fn served_by_cache(&self, key: &[u8], hash: KeyHash, cached: Cached) -> Bytes {
        self.count_hot_read(&self.counters.reads.local().cache);
        match cached.slot {
            Some(slot) => self.heat.touch(slot),
            None => self.offer_cached_for_promotion(key, hash),
        }
        cached.value
    }

    fn served_by_fast_tier(
        &self,
        key: &[u8],
        hash: KeyHash,
        version: Version,
        value: Vec<u8>,
    ) -> Result<Bytes> {
        let value = self.intact(version, value.into())?;
        let index = self.fast.index.read();
        if let Some(entry) = index.get(key).filter(|entry| entry.versions[0].version == version) {
            self.cache.insert(
                key,
                hash,
                Cached { value: value.clone(), version, slot: Some(entry.slot) },
            );
        }
        Ok(value)
    }

    fn served_by_slow_tier(
        &self,
        key: &[u8],
        hash: KeyHash,
        lookup: Lookup,
        view: View,
        as_of: Seq,
    ) -> Result<Option<Bytes>> {
        self.counters.reads.local().count(&lookup);
        let Some((version, value)) =
            lookup.found.filter(|(version, _)| self.is_present(*version, view))
        else {
            return Ok(None);
        };
        let value = self.intact(version, value)?;
        let index = self.fast.index.read();
        if index.is_unwritten_since(key, as_of) {
            self.cache.insert(key, hash, Cached { value: value.clone(), version, slot: None });
            drop(index);
            self.offer_for_promotion(key, version, value.clone(), as_of);
        }
        Ok(Some(value))
    }
}
