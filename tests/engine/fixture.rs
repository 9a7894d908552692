//! A store that was written in format version 1 stays readable. See `tests/fixtures/README.md`.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use flate2::Compression;
use flate2::read::{GzDecoder, GzEncoder};
use thermocline::internals::{Simulation, check};
use thermocline::{Batch, Db, Options, Placement, Tier};
use thermocline_devices::sim::Machine;
use thermocline_devices::{Bucket, MappedStaging, Staging};

use crate::support::{Rig, get, key, small, tier};

const FILES: [&str; 3] = ["fast.tier", "slow.tier", "staging"];
const KEYS: u64 = 600;
const FAR_FUTURE: Duration = Duration::from_secs(1 << 40);
/// Four of the store's segments.
const STAGING_LEN: usize = 64 << 10;

/// Where the writes of one layer end up.
#[derive(Clone, Copy, Debug)]
enum Home {
    GzipRun,
    SnappyRun,
    SealedSegments,
    LogTail,
    Staging,
}

/// Oldest first. Each overwrites and deletes keys of those before it.
const LAYERS: [(Home, Range<u64>, usize); 5] = [
    (Home::GzipRun, 0..500, 1),
    (Home::SnappyRun, 100..550, 2),
    (Home::SealedSegments, 50..KEYS, 3),
    (Home::LogTail, 0..KEYS, 23),
    (Home::Staging, 0..KEYS, 97),
];

/// What a layer writes to a key: `None` is a delete. It depends on no library that might change.
fn written(home: Home, number: u64) -> Option<Vec<u8>> {
    let repeats = match (number + home as u64) % 11 {
        0 => return None,
        // Longer than a block, and than a segment even once compressed.
        _ if number == 302 => 6000,
        rest => (rest - 1) * 4,
    };
    let words = (0..repeats).map(|nth| format!("{home:?} {}; ", number + nth * nth));
    Some(words.collect::<String>().into_bytes())
}

fn packed(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("fixtures/format-1/{name}.gz"))
}

/// On simulated disks, where no background thread can make one run differ from the next.
fn killed_store(in_bucket: bool) -> Machine {
    let simulation = Simulation { in_bucket, ..Simulation::new(Machine::new(0, 4096)) };
    let mut rig = Rig::on(simulation, small());
    for (home, numbers, step) in LAYERS {
        for pair in numbers.step_by(step).collect::<Vec<_>>().chunks(2) {
            let mut batch = Batch::new();
            pair.iter().for_each(|&number| match written(home, number) {
                Some(value) => batch.put(key(number), value),
                None => batch.delete(key(number)),
            });
            rig.write(batch).unwrap();
        }
        match home {
            Home::GzipRun | Home::SnappyRun => {
                rig.demote_all().unwrap();
                rig.settle().unwrap();
            }
            Home::SealedSegments => {
                write_keyspaces(&rig);
                // Promoted records, and the heat that a close saves, are part of the format too.
                (1..10).for_each(|number| drop(get(&rig, key(number))));
                rig.reopen();
            }
            Home::LogTail => rig.sync().unwrap(),
            Home::Staging => {}
        }
    }
    rig.machine().kill();
    rig.machine().clone()
}

fn pack(name: &str, contents: &[u8]) {
    fs::create_dir_all(packed(name).parent().unwrap()).unwrap();
    let mut file = File::create(packed(name)).unwrap();
    io::copy(&mut GzEncoder::new(contents, Compression::best()), &mut file).unwrap();
}

fn unpacked(name: &str) -> Vec<u8> {
    let mut contents = Vec::new();
    io::copy(&mut GzDecoder::new(File::open(packed(name)).unwrap()), &mut contents).unwrap();
    contents
}

fn is_to_be_written() -> bool {
    std::env::var_os("THERMOCLINE_WRITE_FIXTURE").is_some()
}

/// An ingested run, range deletes still in force, expiry and a placement.
fn write_keyspaces(db: &Db) {
    let (archive, dropped) =
        (db.create_keyspace("archive").unwrap(), db.create_keyspace("dropped").unwrap());
    let mut ingest = archive.ingest().unwrap();
    ["a", "b", "c"].iter().for_each(|key| ingest.put(key, key).unwrap());
    ingest.finish().unwrap();
    archive.delete_range("b".."c").unwrap();
    archive.put_until("c", "expired", UNIX_EPOCH).unwrap();
    archive.put_until("d", "d", UNIX_EPOCH + FAR_FUTURE).unwrap();
    archive.set_placement(Placement::Slow).unwrap();
    dropped.put("a", "gone").unwrap();
    db.drop_keyspace("dropped").unwrap();
}

/// The machine's staging, as a file would hold it.
fn staging_file(machine: &Machine) -> Vec<u8> {
    let directory = tempfile::tempdir().unwrap();
    let (path, mut bytes) = (directory.path().join("staging"), vec![0; STAGING_LEN]);
    let simulated = machine.staging(STAGING_LEN);
    simulated.read(0, &mut bytes);
    let mut mapped = MappedStaging::open(&path, STAGING_LEN).unwrap();
    mapped.write(0, &bytes);
    mapped.set_cursor(simulated.cursor());
    fs::read(path).unwrap()
}

fn unpack(names: &[&str]) -> tempfile::TempDir {
    let directory = tempfile::tempdir().unwrap();
    names.iter().for_each(|name| fs::write(directory.path().join(name), unpacked(name)).unwrap());
    directory
}

#[track_caller]
fn assert_holds(db: &Db, layers: &[(Home, Range<u64>, usize)]) {
    let mut expected = BTreeMap::new();
    for (home, numbers, step) in layers.iter().cloned() {
        expected.extend(numbers.step_by(step).map(|number| (key(number), written(home, number))));
    }
    for (key, value) in &expected {
        assert!(get(db, key) == *value, "{key} is wrong");
    }
    let present = expected.into_iter().filter_map(|(key, value)| Some((key.into(), value?.into())));
    assert!(db.iter().map(Result::unwrap).eq(present), "a scan differs");

    let [archive] = &db.keyspaces()[..] else { panic!("{:?}", db.keyspaces()) };
    assert_eq!((archive.name(), archive.placement()), ("archive", Placement::Slow));
    assert!(archive.iter().map(Result::unwrap).eq(["a", "d"].map(|key| (key.into(), key.into()))));
    assert_eq!(archive.expiry_of("d").unwrap(), Some(UNIX_EPOCH + FAR_FUTURE));
}

#[test]
fn a_store_of_format_version_1_is_read_whole() {
    if is_to_be_written() {
        let machine = killed_store(false);
        let files = [machine.contents("fast"), machine.contents("slow"), staging_file(&machine)];
        FILES.into_iter().zip(files).for_each(|(name, contents)| pack(name, &contents));
    }
    let directory = unpack(&FILES);
    assert_eq!(fs::read(directory.path().join("fast.tier")).unwrap()[16..20], [1, 0, 0, 0]);
    let db = Options::new().read_only(true).open(&directory).unwrap();
    let (slow, findings) = (db.stats().slow, check(&db, &mut |_, _| ()).unwrap().findings);
    assert!(slow.gzip_bytes > 0 && slow.snappy_bytes > 0 && findings.is_empty(), "{findings:?}");
    assert_eq!([1, 20].map(|number| tier(&db, key(number))), [Some(Tier::Fast), Some(Tier::Slow)]);
    assert_holds(&db, &LAYERS);
    drop(db);

    // Recovering it, and rewriting its runs, changes no answer.
    let db = Db::open(&directory).unwrap();
    db.demote_all().unwrap();
    db.settle().unwrap();
    assert_holds(&db, &LAYERS);

    let without_staging = unpack(&FILES[..2]);
    assert_holds(&Db::open(&without_staging).unwrap(), &LAYERS[..4]);
}

#[test]
fn a_store_of_format_version_1_on_s3_is_read_whole() {
    if is_to_be_written() {
        let machine = killed_store(true);
        pack("s3/fast.tier", &machine.contents("fast"));
        machine.objects().iter().for_each(|(name, object)| pack(&format!("s3/{name}"), object));
    }
    let simulation = Simulation { in_bucket: true, ..Simulation::new(Machine::new(0, 4096)) };
    simulation.machine.set_contents("fast", unpacked("s3/fast.tier"));
    for kind in ["extents", "labels"] {
        for file in fs::read_dir(packed(&format!("s3/{kind}")).with_extension("")).unwrap() {
            let name = format!("{kind}/{}", file.unwrap().path().file_stem().unwrap().display());
            simulation.machine.bucket().write(&name, &unpacked(&format!("s3/{name}"))).unwrap();
        }
    }
    let findings = simulation.check().unwrap().findings;
    assert!(findings.is_empty(), "{findings:?}");
    assert_holds(&simulation.open(&Options::new()).unwrap(), &LAYERS[..4]);
}
