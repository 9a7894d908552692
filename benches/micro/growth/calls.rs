//! The public calls. Those that end in `_in` share their code with the ones here.
//!
//! They run in this order on one scene, so those that change it most come last.

use std::time::Duration;

use thermocline::internals::copy_into;
use thermocline::{Batch, Bytes, Error, Placement, Result, Transaction};

use crate::meter::Meter;
use crate::scene::Scene;

pub(crate) struct Call {
    pub(crate) name: &'static str,
    pub(crate) most_rounds: usize,
    /// It uses the meter once.
    pub(crate) run: Run,
}

type Run = fn(&mut Scene, &mut Meter) -> Result<()>;

const fn call(name: &'static str, run: Run) -> Call {
    Call { name, most_rounds: 33, run }
}

/// For a call that leaves nothing for the next to do.
const fn once(name: &'static str, run: Run) -> Call {
    Call { name, most_rounds: 1, run }
}

/// `scene, argument = preparation => call`, of which only the call is measured.
macro_rules! measured {
    ($scene:ident $(, $argument:ident = $prepare:expr)* => $call:expr) => {
        |$scene, meter| {
            $(let $argument = $prepare;)*
            meter.measure(|| $call)
        }
    };
}

/// The same, divided by the items in the call.
macro_rules! per_item {
    ($scene:ident $(, $argument:ident = $prepare:expr)* => $call:expr) => {
        |$scene, meter| {
            $(let $argument = $prepare;)*
            meter.measure_each($scene.setup.items, || $call)
        }
    };
}

/// For a call that returns no `Result`.
fn infallible<T>(call: impl FnOnce() -> T) -> Result<T> {
    Ok(call())
}

#[rustfmt::skip]
pub(crate) const CALLS: &[Call] = &[
    call("get, cold", measured!(s, key = s.cold(), db = s.db.without_heat() => db.get(key))),
    call("get, hot", measured!(s, key = s.hot() => s.db.get(key))),
    call("get, absent", measured!(s, key = s.fresh() => s.db.get(key))),
    call("try_get", measured!(s, key = s.cold() => s.db.try_get(key))),
    call("multi_get, per key", per_item!(s, keys = s.stored_keys() => s.db.without_heat().multi_get(&keys))),
    call("contains_key", measured!(s, key = s.hot() => s.db.contains_key(key))),
    call("expiry_of", measured!(s, key = s.hot() => s.db.expiry_of(key))),
    call("tier_of", measured!(s, key = s.cold() => s.db.tier_of(key))),
    call("estimate, narrow", measured!(s, range = s.pair() => s.db.estimate(range))),
    call("estimate, all", measured!(s => s.db.estimate(..))),
    call("is_covered", measured!(s, key = s.hot() => s.db.is_covered(key..))),
    call("covered_ranges, narrow", measured!(s, range = s.pair() => s.db.covered_ranges(range))),
    call("name, placement", measured!(s => Ok((s.pinned.name().len(), s.pinned.placement())))),
    call("clone, without_heat", measured!(s => Ok((s.db.clone(), s.db.without_heat())))),
    call("keyspace", measured!(s => Ok((s.db.keyspace("pinned"), s.db.keyspace("absent"))))),
    call("keyspaces, per keyspace", list_keyspaces),
    call("stats", measured!(s => Ok(s.db.stats()))),

    call("iter, first 5", measured!(s => first_five(s.db.without_heat().iter()))),
    call("iter, last 5", measured!(s => first_five(s.db.without_heat().iter().rev()))),
    call("iter, first 5 keys", measured!(s => first_five(s.db.without_heat().iter().keys()))),
    call("range, first 5", measured!(s, key = s.cold() => first_five(s.db.without_heat().range(key..)))),
    call("prefix, empty", measured!(s, key = s.fresh() => first_five(s.db.without_heat().prefix(key)))),

    call("snapshot", measured!(s => Ok(s.db.snapshot()))),
    call("snapshot.get", measured!(s, key = s.hot() => s.snapshot.get(key))),
    call("snapshot.contains_key", measured!(s, key = s.cold() => s.snapshot.contains_key(key))),
    call("snapshot.multi_get, per key", per_item!(s, keys = s.stored_keys() => s.snapshot.multi_get(&keys))),
    call("snapshot.range, first 5", measured!(s, key = s.cold() => first_five(s.snapshot.range(key..)))),

    call("transaction", measured!(s => Ok(s.db.transaction()))),
    call("tx.get", measured!(s, key = s.hot() => s.transaction.get(key))),
    call("tx.contains_key", measured!(s, key = s.hot() => s.transaction.contains_key(key))),
    call("tx.multi_get, per key", per_item!(s, keys = s.stored_keys() => s.transaction.multi_get(&keys))),
    call("tx.iter, first 5", measured!(s => first_five(s.transaction.iter()))),
    call("tx.range, last 5", measured!(s, key = s.cold() => first_five(s.transaction.range(..=key).rev()))),
    call("tx.put", measured!(s, key = s.fresh(), value = s.value() => infallible(|| s.transaction.put(key, value)))),
    call("tx.put_until", measured!(s, key = s.fresh(), time = s.in_seconds(60) => infallible(|| s.transaction.put_until(key, "", time)))),
    call("tx.delete", measured!(s, key = s.fresh() => infallible(|| s.transaction.delete(key)))),
    call("tx.delete_range", measured!(s, range = s.fresh_range() => infallible(|| s.transaction.delete_range(range)))),

    call("put, new key", measured!(s, key = s.fresh(), value = s.value() => s.db.put(key, value))),
    call("put, hot key", measured!(s, key = s.hot(), value = s.value() => s.db.put(key, value))),
    call("put, always fast", measured!(s, key = s.fresh(), value = s.value() => s.pinned.put(key, value))),
    call("put_until", measured!(s, key = s.fresh(), time = s.in_seconds(60) => s.db.put_until(key, "", time))),
    call("put_for", measured!(s, key = s.fresh() => s.db.put_for(key, "", Duration::from_secs(60)))),
    call("delete", measured!(s, key = s.fresh() => s.db.delete(key))),
    call("compare_and_swap", measured!(s, key = s.fresh() => s.db.compare_and_swap(key, None, Some(b"")))),
    call("transact", measured!(s, key = s.hot(), value = s.value() => s.db.transact(|tx| replace(tx, &key, &value)))),
    call("tx.commit, per key read", commit_after_another_write),
    call("write, per put", per_item!(s, keys = s.fresh_keys(), value = s.value() => s.db.write(puts(&keys, &value)))),
    call("sync", measured!(s, _written = s.db.put(s.fresh(), "") => s.db.sync())),
    call("create_keyspace, existing", measured!(s => s.db.create_keyspace("pinned"))),
    call("create_keyspace", measured!(s, name = s.round.to_string() => s.db.create_keyspace(&name))),
    call("snapshot, drop an old one", drop_an_old_snapshot),
    call("settle, idle", measured!(s, _settled = renew_and_settle(s)? => s.db.settle())),
    call("settle, after a put", measured!(s, _written = s.db.put(s.fresh(), "") => s.db.settle())),
    call("put 1 MiB, settle", write_and_settle),
    call("set_placement", place_a_keyspace),
    call("promote", measured!(s, range = s.pair() => s.db.promote(range))),
    call("demote", measured!(s, range = s.pair() => s.db.demote(range))),
    call("ingest, per record", per_item!(s, keys = s.fresh_keys(), value = s.value() => ingest(s, &keys, &value))),
    call("delete_range", measured!(s, range = s.fresh_range() => s.db.delete_range(range))),
    call("drop_keyspace", measured!(s, it = s.db.create_keyspace(&s.round.to_string())? => s.db.drop_keyspace(it.name()))),
    call("delete_range, settle", delete_range_and_settle),
    once("write, per range delete", per_item!(s, keys = s.fresh_keys() => s.db.write(range_deletes(&keys)))),

    once("open", |s, meter| meter.measure_opening(s.opener()?)),
    // To simulated disks, so that no other thread does a part of it.
    once("backup", measured!(s, copy = s.empty_store()? => copy_into(&s.db, &copy))),
    once("demote_all", measured!(s => s.db.demote_all())),
    once("compact", measured!(s => s.db.compact())),
];

fn first_five<T>(items: impl Iterator<Item = Result<T>>) -> Result<Vec<T>> {
    items.take(5).collect()
}

fn list_keyspaces(scene: &mut Scene, meter: &mut Meter) -> Result<()> {
    meter.measure_each(scene.db.keyspaces().len() as u64, || Ok(scene.db.keyspaces()))
}

fn replace(tx: &mut Transaction, key: &[u8], value: &[u8]) -> Result<Option<Bytes>, Error> {
    tx.get(key).inspect(|_| tx.put(key, value))
}

/// The other write makes the commit check every key that was read.
fn commit_after_another_write(scene: &mut Scene, meter: &mut Meter) -> Result<()> {
    let mut tx = scene.db.transaction();
    tx.multi_get(&scene.fresh_keys())?;
    tx.put(scene.fresh(), "");
    scene.db.put(scene.fresh(), "")?;
    meter.measure_each(scene.setup.items, || tx.commit())
}

fn puts(keys: &[Vec<u8>], value: &[u8]) -> Batch {
    let mut batch = Batch::new();
    keys.iter().for_each(|key| batch.put(key, value));
    batch
}

fn range_deletes(keys: &[Vec<u8>]) -> Batch {
    let mut batch = Batch::new();
    keys.iter().for_each(|key| batch.delete_range(key..=key));
    batch
}

/// Never the very first, which may be all that keeps the scene as it is.
fn drop_an_old_snapshot(scene: &mut Scene, meter: &mut Meter) -> Result<()> {
    let at = scene.round as usize % scene.held.len().max(1);
    let old = scene.held.get_mut(at).filter(|held| held.is::<thermocline::Snapshot>());
    let old = old.filter(|_| at > 0).map(|held| std::mem::replace(held, Box::new(())));
    meter.measure(|| Ok(old))
}

fn renew_and_settle(scene: &mut Scene) -> Result<()> {
    scene.renew_views();
    scene.db.settle()
}

/// Enough for the log to be written out, and for a checkpoint now and then.
fn write_and_settle(scene: &mut Scene, meter: &mut Meter) -> Result<()> {
    let (key, mut value) = (scene.fresh(), vec![0; 16 << 10]);
    fastrand::Rng::with_seed(1).fill(&mut value);
    meter.measure(|| {
        (0..64).try_for_each(|_| scene.db.put(&key, &value))?;
        scene.db.settle()
    })
}

fn place_a_keyspace(scene: &mut Scene, meter: &mut Meter) -> Result<()> {
    let keyspace = scene.db.create_keyspace("placed")?;
    let placements = [Placement::Fast, Placement::Slow, Placement::Automatic];
    meter.measure(|| placements.into_iter().try_for_each(|it| keyspace.set_placement(it)))
}

fn ingest(scene: &Scene, keys: &[Vec<u8>], value: &[u8]) -> Result<()> {
    let mut ingest = scene.db.ingest()?;
    keys.iter().try_for_each(|key| ingest.put(key, value))?;
    ingest.finish()
}

fn delete_range_and_settle(scene: &mut Scene, meter: &mut Meter) -> Result<()> {
    renew_and_settle(scene)?;
    scene.db.delete_range(scene.fresh_range())?;
    scene.renew_views();
    meter.measure(|| scene.db.settle())
}
