//! Every method, called from a function with its signature, so that no bound can be tightened.

use std::borrow::Borrow;
use std::path::Path;
use std::time::{Duration, SystemTime};

use thermocline::{
    Batch, Bytes, Db, Error, Estimate, Hhdi, Ingest, Iter, KeyBounds, Keys, Keyspace, Ltu, Options,
    Placement, Policy, Result, Siberia, Snapshot, Stats, Tier, Transaction, TryGet, Watermarks,
};

macro_rules! methods {
    ($owner:ident: $(fn $name:ident($($argument:ident: $kind:ty),*) $(-> $output:ty)?;)*) => {
        const _: () = {$(
            fn $name($($argument: $kind),*) $(-> $output)? {
                $owner::$name($($argument),*)
            }
        )*};
    };
}

const _: [(); 65_535] = [(); thermocline::MAX_KEY_LEN];
const _: fn(Bytes) -> bytes::Bytes = |same| same;
const _: fn(Result<u8>) -> std::result::Result<u8, Error> = |same| same;
const _: fn(Result<u8, i8>) -> std::result::Result<u8, i8> = |same| same;

fn transact<T, E: From<Error>>(
    db: &Db,
    body: impl FnMut(&mut Transaction) -> Result<T, E>,
) -> Result<T, E> {
    Db::transact::<T, E>(db, body)
}

methods! { Db:
    fn open(directory: impl AsRef<Path>) -> Result<Db>;
    fn write(db: &Db, batch: impl Borrow<Batch>) -> Result<()>;
    fn sync(db: &Db) -> Result<()>;
    fn snapshot(db: &Db) -> Snapshot;
    fn transaction(db: &Db) -> Transaction;
    fn create_keyspace(db: &Db, name: &str) -> Result<Keyspace>;
    fn keyspace(db: &Db, name: &str) -> Option<Keyspace>;
    fn keyspaces(db: &Db) -> Vec<Keyspace>;
    fn drop_keyspace(db: &Db, name: &str) -> Result<bool>;
    fn demote_all(db: &Db) -> Result<()>;
    fn compact(db: &Db) -> Result<()>;
    fn settle(db: &Db) -> Result<()>;
    fn stats(db: &Db) -> Stats;
    fn backup(db: &Db, directory: impl AsRef<Path>) -> Result<()>;
}

methods! { Keyspace:
    fn put(it: &Keyspace, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()>;
    fn put_until(it: &Keyspace, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>, expires: SystemTime) -> Result<()>;
    fn put_for(it: &Keyspace, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>, lifetime: Duration) -> Result<()>;
    fn delete(it: &Keyspace, key: impl AsRef<[u8]>) -> Result<()>;
    fn delete_range(it: &Keyspace, range: impl KeyBounds) -> Result<()>;
    fn compare_and_swap(it: &Keyspace, key: impl AsRef<[u8]>, expected: Option<&[u8]>, new: Option<&[u8]>)
        -> Result<Result<(), Option<Bytes>>>;
    fn ingest(it: &Keyspace) -> Result<Ingest>;
    fn get(it: &Keyspace, key: impl AsRef<[u8]>) -> Result<Option<Bytes>>;
    fn try_get(it: &Keyspace, key: impl AsRef<[u8]>) -> Result<TryGet>;
    fn multi_get(it: &Keyspace, keys: &[impl AsRef<[u8]>]) -> Result<Vec<Option<Bytes>>>;
    fn contains_key(it: &Keyspace, key: impl AsRef<[u8]>) -> Result<bool>;
    fn expiry_of(it: &Keyspace, key: impl AsRef<[u8]>) -> Result<Option<SystemTime>>;
    fn range(it: &Keyspace, range: impl KeyBounds) -> Iter;
    fn prefix(it: &Keyspace, prefix: impl AsRef<[u8]>) -> Iter;
    fn iter(it: &Keyspace) -> Iter;
    fn estimate(it: &Keyspace, range: impl KeyBounds) -> Result<Estimate>;
    fn name(it: &Keyspace) -> &str;
    fn tier_of(it: &Keyspace, key: impl AsRef<[u8]>) -> Result<Option<Tier>>;
    fn without_heat(it: &Keyspace) -> Keyspace;
    fn promote(it: &Keyspace, range: impl KeyBounds) -> Result<()>;
    fn demote(it: &Keyspace, range: impl KeyBounds) -> Result<()>;
    fn placement(it: &Keyspace) -> Placement;
    fn set_placement(it: &Keyspace, placement: Placement) -> Result<()>;
}

macro_rules! reads {
    ($($owner:ident),*) => {$(methods! { $owner:
        fn get(it: &$owner, key: impl AsRef<[u8]>) -> Result<Option<Bytes>>;
        fn get_in(it: &$owner, keyspace: &Keyspace, key: impl AsRef<[u8]>) -> Result<Option<Bytes>>;
        fn multi_get(it: &$owner, keys: &[impl AsRef<[u8]>]) -> Result<Vec<Option<Bytes>>>;
        fn multi_get_in(it: &$owner, keyspace: &Keyspace, keys: &[impl AsRef<[u8]>]) -> Result<Vec<Option<Bytes>>>;
        fn contains_key(it: &$owner, key: impl AsRef<[u8]>) -> Result<bool>;
        fn contains_key_in(it: &$owner, keyspace: &Keyspace, key: impl AsRef<[u8]>) -> Result<bool>;
        fn range(it: &$owner, range: impl KeyBounds) -> Iter;
        fn range_in(it: &$owner, keyspace: &Keyspace, range: impl KeyBounds) -> Iter;
        fn prefix(it: &$owner, prefix: impl AsRef<[u8]>) -> Iter;
        fn iter(it: &$owner) -> Iter;
    })*};
}

macro_rules! writes {
    ($($owner:ident),*) => {$(methods! { $owner:
        fn put(it: &mut $owner, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>);
        fn put_in(it: &mut $owner, keyspace: &Keyspace, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>);
        fn put_until(it: &mut $owner, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>, expires: SystemTime);
        fn put_until_in(
            it: &mut $owner, keyspace: &Keyspace, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>, expires: SystemTime
        );
        fn delete(it: &mut $owner, key: impl AsRef<[u8]>);
        fn delete_in(it: &mut $owner, keyspace: &Keyspace, key: impl AsRef<[u8]>);
        fn delete_range(it: &mut $owner, range: impl KeyBounds);
        fn delete_range_in(it: &mut $owner, keyspace: &Keyspace, range: impl KeyBounds);
    })*};
}

reads!(Snapshot, Transaction);
writes!(Batch, Transaction);

methods! { Transaction:
    fn commit(it: Transaction) -> Result<()>;
}

methods! { Batch:
    fn new() -> Batch;
    fn len(it: &Batch) -> usize;
    fn is_empty(it: &Batch) -> bool;
}

methods! { Ingest:
    fn put(it: &mut Ingest, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()>;
    fn put_until(it: &mut Ingest, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>, expires: SystemTime) -> Result<()>;
    fn finish(it: Ingest) -> Result<()>;
}

methods! { Iter:
    fn keys(it: Iter) -> Keys;
}

methods! { Options:
    fn new() -> Options;
    fn fast_tier(it: Options, path: impl AsRef<Path>, capacity: u64) -> Options;
    fn slow_tier(it: Options, path: impl AsRef<Path>, capacity: u64) -> Options;
    fn s3_setting(it: Options, name: impl AsRef<str>, value: impl AsRef<str>) -> Options;
    fn fast_capacity(it: Options, bytes: u64) -> Options;
    fn slow_capacity(it: Options, bytes: u64) -> Options;
    fn memory(it: Options, bytes: u64) -> Options;
    fn policy(it: Options, policy: impl Into<Policy>) -> Options;
    fn watermarks(it: Options, watermarks: Watermarks) -> Options;
    fn create(it: Options, create: bool) -> Options;
    fn read_only(it: Options, read_only: bool) -> Options;
    fn sync_writes(it: Options, sync: bool) -> Options;
    fn require_direct_io(it: Options, require: bool) -> Options;
    fn clock(it: Options, clock: impl Fn() -> SystemTime + Send + Sync + 'static) -> Options;
    fn open(it: &Options, directory: impl AsRef<Path>) -> Result<Db>;
}

methods! { Hhdi:
    fn new() -> Hhdi;
    fn alpha(it: Hhdi, alpha: f64) -> Hhdi;
    fn storage_threshold(it: Hhdi, share: f64) -> Hhdi;
    fn heat_threshold(it: Hhdi, share: f64) -> Hhdi;
}

methods! { Ltu:
    fn new() -> Ltu;
    fn alpha(it: Ltu, alpha: f64) -> Ltu;
    fn beta(it: Ltu, beta: f64) -> Ltu;
}

methods! { Siberia:
    fn new() -> Siberia;
    fn alpha(it: Siberia, alpha: f64) -> Siberia;
    fn sample_rate(it: Siberia, share: f64) -> Siberia;
    fn slice(it: Siberia, accesses: u64) -> Siberia;
}
