//! The first writable opening of a format-1 store upgrades it, and may be cut short anywhere.

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use flate2::read::GzDecoder;
use thermocline::internals::{Checked, Simulation};
use thermocline::{Bytes, Db, Keyspace, Options};
use thermocline_devices::sim::{IoKind, Machine};
use thermocline_devices::{Bucket, MappedStaging, Staging};

use crate::support::MIB;

/// Four segments, which have 16 KiB in every fixture.
const STAGING_LEN: usize = 64 << 10;
/// The ways in which power is lost at each request.
const DRAWS: u64 = 3;

/// A released fixture on a simulated machine.
struct OldStore {
    simulation: Simulation,
    options: Options,
    /// As a read-only opening finds them. `fixture` holds that to what the release wrote.
    records: Vec<(String, Bytes, Bytes)>,
}

impl OldStore {
    fn load(name: &str, sector: usize, memory: u64) -> Self {
        let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/format-1").join(name);
        let (machine, in_bucket) = (Machine::new(0, sector), directory.join("labels").exists());
        machine.set_contents("fast", unpack(&directory.join("fast.tier.gz")));
        load_staging(&machine, &unpack(&directory.join("staging.gz")));
        if in_bucket {
            ["labels", "extents"].iter().for_each(|kind| load_objects(&machine, &directory, kind));
        } else {
            machine.set_contents("slow", unpack(&directory.join("slow.tier.gz")));
        }
        let simulation = Simulation { in_bucket, ..Simulation::new(machine) };
        let options = Options::new().create(false).memory(memory);
        let records = records_of(&simulation.open(&options.clone().read_only(true)).unwrap());
        assert!(!records.is_empty() && format_of(&simulation.machine) == 1);
        Self { simulation, options, records }
    }

    fn fork(&self, seed: u64) -> Simulation {
        fork(&self.simulation, seed)
    }

    /// The numbers, counted from its start, of the upgrade's requests that change anything, and of
    /// the request after its last. A crash in a read leaves what one in the next of these may.
    fn changing_requests(&self) -> Vec<u64> {
        let simulation = self.fork(0);
        simulation.machine.start_trace();
        let _db = simulation.open(&self.options).unwrap();
        let trace = simulation.machine.trace();
        assert_eq!(format_of(&simulation.machine), 2);
        let changes = (0..).zip(&trace).filter(|(_, request)| request.kind != IoKind::Read);
        changes.map(|(number, _)| number).chain([trace.len() as u64]).collect()
    }

    /// After power loss the store may lack a tail that only staging had, if it has one.
    fn crash_everywhere(&self, has_unsynced_tail: bool) {
        let requests = self.changing_requests();
        assert!(requests.len() > 5, "{requests:?}");
        for request in requests {
            let halted = self.fork(request);
            halted.machine.halt_at(halted.machine.io_count() + request);
            let opened = halted.open(&self.options);
            assert!(opened.is_ok() || halted.machine.is_halted());
            for draw in 0..=DRAWS {
                println!("request {request}, draw {draw}");
                let crashed = fork(&halted, request * 100 + draw);
                if draw == 0 {
                    crashed.machine.kill()
                } else {
                    crashed.machine.power_loss()
                }
                let db = crashed.open(&self.options).unwrap();
                let found = records_of(&db);
                if draw > 0 && has_unsynced_tail && opened.is_err() {
                    self.assert_between_the_last_sync_and_the_end(&found);
                } else {
                    assert!(found == self.records, "the records have changed");
                }
                assert_eq!(format_of(&crashed.machine), 2);
                let findings = Checked::of_layers(&db).findings;
                assert!(findings.is_empty(), "{findings:?}");
                crashed.machine.kill();
            }
            halted.machine.kill();
        }
    }

    /// Each record is as it was at one end of the tail, and none that both ends have is missing.
    fn assert_between_the_last_sync_and_the_end(&self, found: &[(String, Bytes, Bytes)]) {
        let without_tail = self.fork(0);
        without_tail.machine.power_loss();
        let synced = records_of(&without_tail.open(&self.options.clone().read_only(true)).unwrap());
        let has = |records: &[_], record| records.binary_search(record).is_ok();
        assert!(found.iter().all(|record| has(&synced, record) || has(&self.records, record)));
        assert!(synced.iter().all(|record| has(found, record) || !has(&self.records, record)));
    }
}

fn fork(simulation: &Simulation, seed: u64) -> Simulation {
    let machine = simulation.machine.fork();
    machine.reseed(seed);
    Simulation { machine, store_id: simulation.store_id + 1, ..simulation.clone() }
}

fn unpack(path: &Path) -> Vec<u8> {
    let mut bytes = Vec::new();
    GzDecoder::new(File::open(path).unwrap()).read_to_end(&mut bytes).unwrap();
    bytes
}

fn load_staging(machine: &Machine, file: &[u8]) {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("staging");
    fs::write(&path, file).unwrap();
    let (from, mut bytes) =
        (MappedStaging::open(&path, STAGING_LEN).unwrap(), vec![0; STAGING_LEN]);
    from.read(0, &mut bytes);
    let mut to = machine.staging(STAGING_LEN);
    to.write(0, &bytes);
    to.set_cursor(from.cursor());
}

fn load_objects(machine: &Machine, directory: &Path, kind: &str) {
    for path in fs::read_dir(directory.join(kind)).unwrap().map(|entry| entry.unwrap().path()) {
        let name = format!("{kind}/{}", path.file_stem().unwrap().to_str().unwrap());
        machine.bucket().write(&name, &unpack(&path)).unwrap();
    }
}

/// The latest that any of the fast tier's four superblocks claims.
fn format_of(machine: &Machine) -> u8 {
    machine.contents("fast").chunks(16 << 10).take(4).map(|slot| slot[16]).max().unwrap()
}

/// In order.
fn records_of(db: &Db) -> Vec<(String, Bytes, Bytes)> {
    let mut records = Vec::new();
    for keyspace in [Keyspace::clone(db)].into_iter().chain(db.keyspaces()) {
        let named = |(key, value)| (keyspace.name().to_owned(), key, value);
        records.extend(keyspace.iter().map(Result::unwrap).map(named));
    }
    records
}

#[test]
fn a_crash_anywhere_in_the_upgrade_of_a_closed_store_loses_nothing() {
    for name in ["closed", "always-fast", "long-prefixes"] {
        OldStore::load(name, 4096, 2 * MIB).crash_everywhere(false);
    }
}

#[test]
fn a_crash_anywhere_in_the_upgrade_of_a_killed_store_loses_nothing() {
    for (name, sector) in [("killed", 4096), ("small-sectors", 512), ("mid-merge", 4096)] {
        OldStore::load(name, sector, 2 * MIB).crash_everywhere(true);
    }
}

#[test]
fn a_crash_anywhere_in_the_upgrade_of_a_store_in_a_bucket_loses_nothing() {
    OldStore::load("bucket", 4096, 2 * MIB).crash_everywhere(true);
}

#[test]
fn a_full_store_upgrades_through_any_crash_on_a_filesystem_with_no_room() {
    for (name, memory, has_unsynced_tail) in
        [("full-tiers", 2 * MIB, false), ("full-index", MIB, true)]
    {
        let store = OldStore::load(name, 4096, memory);
        let machine = &store.simulation.machine;
        let used = machine.contents("fast").len() + machine.contents("slow").len();
        machine.limit_space(Some(used as u64));
        store.crash_everywhere(has_unsynced_tail);
    }
}

#[test]
fn a_read_only_opening_upgrades_nothing_and_writes_nothing() {
    for name in ["closed", "killed", "bucket", "full-tiers"] {
        let store = OldStore::load(name, 4096, 2 * MIB);
        let machine = &store.simulation.machine;
        machine.start_trace();
        let db = store.simulation.open(&store.options.clone().read_only(true)).unwrap();
        assert!(records_of(&db) == store.records);
        drop(db);
        assert!(machine.trace().iter().all(|request| request.kind == IoKind::Read), "{name}");
        assert_eq!(format_of(machine), 1);
    }
}
