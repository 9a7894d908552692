//! Parts of a call by themselves, so that a benchmark can tell how much of it is under a lock.

use std::hint::black_box;

use crate::Db;
use crate::keys::KeyHash;
use crate::write::{Change, Write, prepare_alone};

/// What a put does before it takes the write gate.
pub fn prepare_put(db: &Db, key: &[u8], value: &[u8]) {
    prepare_alone(
        db.tiers(),
        &Write { keyspace: &db.state, change: Change::Put { key, value, expires: None } },
    );
}

/// Gives what a cached get of `key` does under the lock of the cache's shard.
pub fn cache_lookup<'a>(db: &'a Db, key: &[u8]) -> impl Fn() -> bool + use<'a> {
    let key = db.state.id.key(key);
    let hash = KeyHash::of(&key);
    move || black_box(db.tiers().caches.records.get(&key, hash)).is_some()
}
