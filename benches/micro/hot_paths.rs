//! What each hot path costs the processor. The disks are simulated, except in `get_from_the_ssd`.

#![allow(clippy::unwrap_used, reason = "a benchmark that fails should stop")]

use divan::Bencher;
use thermocline::internals::{Simulation, Simulator, cache_lookup, prepare_put};
use thermocline::{ColdCodec, Db, Hhdi, Keyspace, Ltu, Options, Policy, Siberia};
use thermocline_devices::sim::Machine;

const RECORDS: u64 = 100_000;
const VALUE_LEN: usize = 1000;
/// Each sample is of many calls, which the clock can tell apart.
const CALLS: u32 = 500;

fn main() {
    divan::main();
}

fn key(id: u64) -> [u8; 16] {
    fastrand::Rng::with_seed(id).u128(..).to_le_bytes()
}

fn key_among(records: u64) -> impl FnMut() -> [u8; 16] {
    let mut random = fastrand::Rng::with_seed(1);
    move || key(random.u64(..records))
}

/// It compresses to half.
fn value(id: u64) -> Vec<u8> {
    let mut half = vec![0; VALUE_LEN / 2];
    fastrand::Rng::with_seed(!id).fill(&mut half);
    half.repeat(2)
}

fn load(db: Db) -> Db {
    (0..RECORDS).for_each(|id| db.put(key(id), value(id)).unwrap());
    db.settle().unwrap();
    db
}

fn loaded() -> Db {
    load(simulated(&Options::new()))
}

fn simulated(options: &Options) -> Db {
    Simulation::new(Machine::new(1, 4096)).open(options).unwrap()
}

/// Each half of the keys is a migration, so a merge of the two is recompressed.
fn demoted(db: Db) -> Db {
    db.demote(..[0x80]).unwrap();
    db.demote_all().unwrap();
    db
}

fn options_for(codec: &str) -> Options {
    Options::new().cold_codec(if codec == "zstd" { ColdCodec::Zstd } else { ColdCodec::Gzip })
}

/// Rows like those of a table of orders. Unlike [`value`], they gain by entropy coding.
fn load_text(db: Db) -> Db {
    let order = |random: &mut fastrand::Rng| {
        let state = ["placed", "paid", "shipped", "returned"][random.usize(..4)];
        let (customer, time, cents) =
            (random.u32(..900_000), random.u32(..90_000_000), random.u32(..50_000));
        format!(r#"{{"customer":{customer},"time":17{time:08},"cents":{cents},"state":"{state}"}}"#)
    };
    for id in 0..RECORDS {
        let mut random = fastrand::Rng::with_seed(id);
        db.put(key(id), String::from_iter((0..14).map(|_| order(&mut random)))).unwrap();
    }
    db
}

fn gets(bencher: Bencher, keyspace: &Keyspace, records: u64) {
    bencher
        .with_inputs(key_among(records))
        .bench_local_values(|key| keyspace.get(key).unwrap().unwrap());
}

fn new_records(len: usize) -> impl FnMut() -> ([u8; 16], Vec<u8>) {
    let mut ids = RECORDS..;
    move || ids.next().map(|id| (key(id), value(id)[..len].into())).unwrap()
}

#[divan::bench(args = [100, VALUE_LEN], sample_size = CALLS)]
fn put(bencher: Bencher, len: usize) {
    let db = loaded();
    bencher
        .with_inputs(new_records(len))
        .bench_local_refs(|(key, value)| db.put(key, value).unwrap());
}

/// The rest of `put` is serial: it holds the write gate.
#[divan::bench(args = [100, VALUE_LEN], sample_size = CALLS)]
fn put_outside_the_gate(bencher: Bencher, len: usize) {
    let db = loaded();
    bencher
        .with_inputs(new_records(len))
        .bench_local_refs(|(key, value)| prepare_put(&db, key, value));
}

#[divan::bench(sample_size = CALLS)]
fn search_the_index(bencher: Bencher) {
    let db = loaded();
    bencher.with_inputs(key_among(RECORDS)).bench_local_values(|key| db.contains_key(key).unwrap());
}

#[divan::bench(sample_size = CALLS)]
fn get_from_the_cache(bencher: Bencher) {
    gets(bencher, &loaded(), 1000);
}

/// This part of `get_from_the_cache` holds a lock, which is one of up to 64.
#[divan::bench(sample_size = CALLS)]
fn get_from_the_cache_under_its_lock(bencher: Bencher) {
    let (db, mut next_key) = (loaded(), key_among(1000));
    (0..1000).for_each(|id| _ = db.get(key(id)).unwrap());
    bencher.with_inputs(|| cache_lookup(&db, &next_key())).bench_local_refs(|find| assert!(find()));
}

#[divan::bench(sample_size = CALLS)]
fn get_from_the_fast_tier(bencher: Bencher) {
    gets(bencher, &loaded().without_heat(), RECORDS);
}

/// On the disk of the build directory, to set `count_an_access` against.
#[divan::bench(sample_size = CALLS, sample_count = 20)]
fn get_from_the_ssd(bencher: Bencher) {
    let directory = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    gets(bencher, &load(Db::open(&directory).unwrap()).without_heat(), RECORDS);
}

#[divan::bench(args = ["snappy", "gzip", "zstd"], sample_size = CALLS, sample_count = 20)]
fn get_from_the_slow_tier(bencher: Bencher, codec: &str) {
    let db = demoted(load_text(simulated(&options_for(codec))));
    if codec != "snappy" {
        db.compact().unwrap();
    }
    eprint!("[{} bytes per record] ", db.stats().slow.used_bytes / RECORDS);
    gets(bencher, &db.without_heat(), RECORDS);
}

/// The time for all the records, with at most so many threads.
#[divan::bench(args = ["gzip", "zstd"], consts = [1, 2], sample_size = 1, sample_count = 3)]
fn recompress<const THREADS: usize>(bencher: Bencher, codec: &str) {
    let store = || {
        let simulation = Simulation { threads: true, ..Simulation::new(Machine::new(1, 4096)) };
        demoted(load_text(
            simulation.open(&options_for(codec).compression_threads(THREADS)).unwrap(),
        ))
    };
    bencher.with_inputs(store).bench_local_refs(|db| db.compact().unwrap());
}

#[divan::bench(sample_size = CALLS)]
fn get_an_absent_key(bencher: Bencher) {
    let (db, mut ids) = (demoted(loaded()), RECORDS..);
    bencher.with_inputs(|| key(ids.next().unwrap())).bench_local_values(|key| db.get(key).unwrap());
}

#[divan::bench]
fn scan_50_records(bencher: Bencher) {
    let db = loaded();
    let scan = |from| db.range(from..).take(50).map(Result::unwrap).count();
    bencher.with_inputs(key_among(RECORDS)).bench_local_values(scan);
}

/// All that heat tracking adds to a get, and a search of the simulator's own table besides.
#[divan::bench(args = ["adaptive", "hhdi", "ltu", "siberia"], sample_size = CALLS)]
fn count_an_access(bencher: Bencher, policy: &str) {
    let policy = match policy {
        "hhdi" => Hhdi::new().into(),
        "ltu" => Ltu::new().into(),
        "siberia" => Siberia::new().into(),
        _ => Policy::Adaptive,
    };
    let mut simulator = Simulator::new(policy, 2 * RECORDS as usize, 0.05).unwrap();
    (0..RECORDS).for_each(|id| _ = simulator.access(id));
    let mut random = fastrand::Rng::with_seed(1);
    bencher.with_inputs(|| random.u64(..RECORDS)).bench_local_values(|id| simulator.access(id));
}
