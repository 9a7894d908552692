//! Many threads on real files, with the background threads running.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use thermocline::{Batch, Db};

use crate::support::{MIB, key, small, value};

const WRITERS: u64 = 3;
const PAIRS: u64 = 1500;
const WRITES: u64 = 4000;

/// Starts with its version, and is wrong for any other key.
fn versioned(pair: u64, version: u64) -> Vec<u8> {
    [&version.to_le_bytes()[..], &value(pair << 32 | version, 600)].concat()
}

fn version_of(pair: u64, found: Option<impl AsRef<[u8]>>) -> u64 {
    let Some(found) = found else { return 0 };
    let version = u64::from_le_bytes(found.as_ref()[..8].try_into().unwrap());
    assert!(found.as_ref() == versioned(pair, version), "pair {pair} has a wrong value");
    version
}

fn twins(pair: u64) -> [String; 2] {
    [key(pair), key(PAIRS + pair)]
}

/// Each pair has one writer, which gives both of its keys the same version in one batch.
fn write(db: &Db, writer: u64, acknowledged: &[AtomicU64]) {
    let mut rng = fastrand::Rng::with_seed(writer);
    for version in 1..=WRITES {
        let pair = rng.u64(..PAIRS / WRITERS).min(rng.u64(..PAIRS / WRITERS)) * WRITERS + writer;
        let mut batch = Batch::new();
        twins(pair).iter().for_each(|key| batch.put(key, versioned(pair, version)));
        db.write(batch).unwrap();
        acknowledged[pair as usize].store(version, Ordering::Release);
        match rng.u32(..3000) {
            0 => db.demote_all().unwrap(),
            1..20 => db.sync().unwrap(),
            _ => {}
        }
    }
}

fn read(db: &Db, rng: &mut fastrand::Rng, acknowledged: &[AtomicU64]) {
    let pair = rng.u64(..PAIRS);
    let floor = acknowledged[pair as usize].load(Ordering::Acquire);
    let [first, second] = twins(pair).map(|key| version_of(pair, db.get(key).unwrap()));
    assert!(floor <= first && first <= second, "pair {pair} went back in time");
    let together: Vec<_> =
        db.multi_get(&twins(pair)).unwrap().into_iter().map(|v| version_of(pair, v)).collect();
    assert!(second <= together[0] && together[0] == together[1], "half a batch of pair {pair}");
}

fn scan(db: &Db) {
    let values: Vec<_> = db.iter().map(|record| record.unwrap().1).collect();
    let (first, second) = values.split_at(values.len() / 2);
    assert!(first == second, "a scan saw half a batch");
}

#[test]
fn readers_see_whole_batches_and_never_an_older_value_under_constant_migration() {
    let directory = tempfile::tempdir().unwrap();
    let options = small().slow_capacity(256 * MIB);
    let db = options.open(&directory).unwrap();
    let acknowledged: Vec<_> = (0..PAIRS).map(|_| AtomicU64::new(0)).collect();
    let writing = AtomicBool::new(true);
    std::thread::scope(|scope| {
        let (db, acknowledged, writing) = (&db, &acknowledged, &writing);
        let writers: Vec<_> = (0..WRITERS)
            .map(|writer| scope.spawn(move || write(db, writer, acknowledged)))
            .collect();
        for reader in 0..3 {
            scope.spawn(move || {
                let mut rng = fastrand::Rng::with_seed(reader);
                while writing.load(Ordering::Relaxed) {
                    if reader == 0 { scan(db) } else { read(db, &mut rng, acknowledged) }
                }
            });
        }
        let outcomes: Vec<_> = writers.into_iter().map(|writer| writer.join()).collect();
        writing.store(false, Ordering::Relaxed);
        assert!(outcomes.iter().all(Result::is_ok));
    });
    let work = db.stats().migration;
    assert!(
        work.passes > 10 && work.cleanings > 0 && work.promoted > 0 && work.merges > 0,
        "{work:?}"
    );

    drop(db);
    let db = options.open(&directory).unwrap();
    for (pair, version) in (0..).zip(acknowledged) {
        assert_eq!(
            twins(pair).map(|key| version_of(pair, db.get(key).unwrap())),
            [version.into_inner(); 2]
        );
    }
}

#[test]
fn concurrent_synced_writes_share_their_flushes() {
    let directory = tempfile::tempdir().unwrap();
    let db = thermocline::Options::new().sync_writes(true).open(&directory).unwrap();
    let start = std::sync::Barrier::new(16);
    std::thread::scope(|scope| {
        for writer in 0..16 {
            let (db, start) = (&db, &start);
            scope.spawn(move || {
                for round in 0..100 {
                    start.wait();
                    db.put(key(writer * 100 + round), "v").unwrap();
                }
            });
        }
    });
    assert!((100..1600).contains(&db.stats().fast.io.syncs), "{:?}", db.stats().fast.io);
}
