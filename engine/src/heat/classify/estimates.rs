//! The table in which a thread keeps its records' estimates.

use hashbrown::HashTable;
use xxhash_rust::xxh3::xxh3_64;

use super::RecordId;

pub(super) struct Estimated<K> {
    pub(super) id: K,
    pub(super) estimate: f64,
    /// The slice that last added to the estimate. A record counts once in each.
    /// It is narrow because the speed of a scan depends on how many entries the CPU caches hold.
    pub(super) slice: u32,
}

pub(super) struct Estimates<K>(HashTable<Estimated<K>>);

#[inline]
pub(super) fn hash(id: impl RecordId) -> u64 {
    xxh3_64(&id.into().to_le_bytes())
}

impl<K: RecordId> Estimates<K> {
    pub(super) fn new() -> Self {
        Self(HashTable::new())
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub(super) fn get_mut(&mut self, id: K) -> Option<&mut Estimated<K>> {
        self.0.find_mut(hash(id), |entry| entry.id == id)
    }

    /// The record must not be there yet.
    pub(super) fn insert(&mut self, entry: Estimated<K>) {
        self.0.insert_unique(hash(entry.id), entry, |entry| hash(entry.id));
    }

    pub(super) fn retain(&mut self, keep: impl Fn(f64) -> bool) {
        self.0.retain(|entry| keep(entry.estimate));
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Estimated<K>> {
        self.0.iter()
    }
}
