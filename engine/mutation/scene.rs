//! Small stores to forge: one that this build writes, and fixtures of each format.

#![allow(clippy::unwrap_used, reason = "it fails by panicking, as a test does")]

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use flate2::read::GzDecoder;
use thermocline_devices::Bucket;
use thermocline_devices::sim::Machine;

use super::Case;
use super::workout::{options, workout};
use crate::internals::Simulation;
use crate::{Bytes, Db};

const KEYS: u32 = 120;
/// Four segments, which have 16 KiB in every scene.
const RING_LEN: usize = 64 << 10;
/// In a staging file: the cursor, and the ring.
const STAGING_OFFSETS: (usize, usize) = (64, 4096);
const FIXTURES: [&str; 5] = [
    "format-1/killed",
    "format-1/access-log",
    "format-1/bucket",
    "format-2/range-deletes",
    "format-2/covered-ranges",
];

/// The bytes of `fast`, `slow`, staging's `ring` and `cursor`, and any objects, by name.
pub(crate) type Media = BTreeMap<String, Vec<u8>>;

pub(crate) struct Scene {
    pub(crate) media: Media,
    sector: usize,
    /// Some keys of each keyspace, by its name.
    keys: BTreeMap<String, Vec<Bytes>>,
}

impl Scene {
    pub(super) fn all() -> Vec<Arc<Self>> {
        [Self::sample()].into_iter().chain(FIXTURES.map(Self::fixture)).collect()
    }

    pub(crate) fn sample() -> Arc<Self> {
        let machine = killed_store();
        let (staging, mut ring) = (machine.staging(RING_LEN), vec![0; RING_LEN]);
        staging.read(0, &mut ring);
        let mut media = Media::from(["fast", "slow"].map(|it| (it.into(), machine.contents(it))));
        media.insert("ring".into(), ring);
        media.insert("cursor".into(), staging.cursor().to_le_bytes().into());
        Self::new(media, 512)
    }

    pub(crate) fn fixture(name: &str) -> Arc<Self> {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fixtures").join(name);
        let (mut media, mut unread) = (Media::new(), vec![root.clone()]);
        while let Some(path) = unread.pop() {
            if path.is_dir() {
                unread.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
                continue;
            }
            let mut bytes = Vec::new();
            GzDecoder::new(&std::fs::read(&path).unwrap()[..]).read_to_end(&mut bytes).unwrap();
            let name = path.strip_prefix(&root).unwrap().to_str().unwrap();
            match name.trim_end_matches(".gz").trim_end_matches(".tier") {
                "contents.json" => {}
                "staging" => media.extend([
                    ("cursor".into(), bytes[STAGING_OFFSETS.0..][..size_of::<u64>()].into()),
                    ("ring".into(), bytes[STAGING_OFFSETS.1..].into()),
                ]),
                name => media.extend([(name.into(), bytes)]),
            }
        }
        Self::new(media, 4096)
    }

    fn new(media: Media, sector: usize) -> Arc<Self> {
        let mut scene = Self { media, sector, keys: BTreeMap::new() };
        let db = scene.open_to_read();
        for keyspace in db.keyspaces().iter().chain([&*db]) {
            let keys: Vec<_> = keyspace.iter().keys().map(Result::unwrap).collect();
            let spread = keys.iter().step_by(keys.len().div_ceil(KEYS as usize).max(1));
            scene.keys.insert(keyspace.name().into(), spread.cloned().collect());
        }
        Arc::new(scene)
    }

    /// A copy of the store.
    pub(crate) fn start(&self) -> Simulation {
        self.start_on(self.media.clone())
    }

    pub(crate) fn start_on(&self, media: Media) -> Simulation {
        let (machine, in_bucket) = (Machine::new(1, self.sector), !media.contains_key("slow"));
        for (name, bytes) in media {
            match &name[..] {
                "fast" | "slow" => machine.set_contents(&name, bytes),
                "ring" => machine.staging(RING_LEN).write(0, &bytes),
                "cursor" => machine
                    .staging(RING_LEN)
                    .set_cursor(u64::from_le_bytes(bytes.try_into().unwrap())),
                _ => machine.bucket().write(&name, &bytes).unwrap(),
            }
        }
        // A forged number may say that the disks are to grow without end.
        machine.limit_space(Some(4 << 20));
        Simulation { in_bucket, ..Simulation::new(machine) }
    }

    pub(crate) fn open_to_read(&self) -> Db {
        self.start().open(&options().read_only(true)).unwrap()
    }

    /// Whether a copy of the store gets through a workout with no error.
    pub(crate) fn is_sound(&self, simulation: &Simulation) -> bool {
        workout(simulation, &self.keys) == 0
    }

    /// Changes `frame` wherever the store has it, apart from its `front` and its length.
    pub(crate) fn forgery(
        self: &Arc<Self>,
        frame: &[u8],
        front: usize,
        sign: impl Fn(&mut [u8]) + Send + Sync + 'static,
    ) -> Case {
        let mut places = Vec::new();
        for (name, bytes) in &self.media {
            places.extend(memchr::memmem::find_iter(bytes, frame).map(|at| (name.clone(), at)));
        }
        let (scene, original) = (self.clone(), frame.to_vec());
        Case::new(&frame[front..], move |bytes| {
            let (mut frame, mut media) = (original.clone(), scene.media.clone());
            frame[front..].iter_mut().zip(bytes).for_each(|(byte, new)| *byte = *new);
            sign(&mut frame);
            for (name, at) in &places {
                media.get_mut(name).unwrap()[*at..][..frame.len()].copy_from_slice(&frame);
            }
            scene.is_sound(&scene.start_on(media))
        })
    }
}

fn key(number: u32) -> String {
    format!("{number:03}")
}

/// Mostly short, so that most mutations hit a field and not a value.
pub(super) fn value(number: u32) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(number.into());
    match number {
        7 => std::iter::repeat_with(|| rng.u8(..)).take(20_000).collect(),
        _ if number.is_multiple_of(10) => b"warm ".repeat(20),
        _ => rng.u32(..).to_le_bytes().into(),
    }
}

/// A killed store with several runs, sealed segments, promotions, covered ranges, tombstones and a
/// log to replay.
fn killed_store() -> Machine {
    let machine = Machine::new(1, 512);
    let sized = options().fast_capacity(1 << 20).slow_capacity(4 << 20);
    let mut db = Simulation::new(machine.clone()).open(&sized).unwrap();
    for round in 1..=7 {
        for number in (0..KEYS).step_by(round) {
            db.put(key(number), value(number)).unwrap();
        }
        db.delete(key(KEYS + round as u32)).unwrap();
        match round {
            1 | 2 => db.demote_all().and_then(|()| db.settle()).unwrap(),
            3 | 4 => db.demote_all().unwrap(),
            5 | 6 => {
                db.multi_get(&[key(1), key(2)]).unwrap();
                drop(db);
                db = Simulation::new(machine.clone()).open(&options()).unwrap();
            }
            _ => {
                (0..3).for_each(|_| db.range(key(50)..key(60)).for_each(drop));
                db.promote(key(70)..key(72)).and_then(|()| db.sync()).unwrap();
            }
        }
    }
    let killed = machine.fork();
    killed.kill();
    killed
}

#[test]
fn the_sample_is_sound_until_it_is_forged() {
    let scene = Scene::sample();
    assert!(scene.is_sound(&scene.start()));
    let db = scene.start().open(&options()).unwrap();
    let stats = db.stats();
    assert!(stats.slow.snappy_bytes > 0 && stats.slow.gzip_bytes > 0 && stats.fast.records > 0);
    assert!(stats.fast.covered_ranges > 0);
    for number in 0..KEYS {
        assert_eq!(db.get(key(number)).unwrap().unwrap(), value(number));
    }
}
