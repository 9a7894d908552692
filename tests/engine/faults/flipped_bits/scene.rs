//! A store in which any lost record would uncover an older one, and the judging of its answers.

use thermocline::{Batch, Db, Error, Tier};
use thermocline_devices::sim::Machine;

use super::layout::Layout;
use crate::faults::support::{Ending, Ledger};
use crate::support::{Rig, key, noise, value};

const KEYS: u64 = 240;
/// Sorts after every numbered key, and is never judged.
const FILLER: &str = "~filler";

pub(super) struct Scene {
    pub(super) machine: Machine,
    pub(super) layout: Layout,
    pub(super) ledger: Ledger,
}

impl Scene {
    /// A GZIP run, a Snappy run, sealed segments and, unless the store is closed, a log to replay.
    pub(super) fn new(ending: Ending) -> Self {
        let (mut rig, mut ledger) = (Rig::new(), Ledger::default());
        for (version, step) in [(1, 1), (2, 2)] {
            for number in (0..KEYS).step_by(step) {
                match version == 2 && number % 10 == 0 {
                    true => ledger.delete(&rig, number),
                    false => ledger.put(&rig, number, value(version * KEYS + number, 500)),
                }
            }
            rig.demote_all().unwrap();
            rig.settle().unwrap();
        }
        assert!(rig.stats().slow.gzip_bytes > 0 && rig.stats().slow.snappy_bytes > 0);

        for number in (0..KEYS).step_by(3) {
            write_over(&rig, &mut ledger, number);
            rig.put(FILLER, noise(number, 400)).unwrap();
            match number {
                120 => rig.reopen(),
                _ if number % 33 == 0 => rig.sync().unwrap(),
                _ => {}
            }
        }
        // Only a later mark says that a sync finished. Without it, damage could pass for a tear.
        rig.sync().unwrap();
        rig.put(FILLER, "").unwrap();
        rig.sync().unwrap();
        if ending == Ending::Kill {
            // Only staging has this write, and it lies beyond every flip.
            ledger.put(&rig, 1, noise(1, 100));
        }
        ending.end(&mut rig);
        Self { machine: rig.machine().clone(), layout: Layout::of(rig.machine()), ledger }
    }
}

fn write_over(db: &Db, ledger: &mut Ledger, number: u64) {
    match number % 63 {
        0 | 21 | 42 => ledger.delete(db, number),
        9 => {
            let mut batch = Batch::new();
            for number in number..number + 3 {
                batch.put(key(number), noise(number, 100));
                ledger.0.insert(number, Some(noise(number, 100)));
            }
            db.write(batch).unwrap();
        }
        // Longer than a segment.
        54 if number.is_multiple_of(2) => ledger.put(db, number, noise(number, 20_000)),
        _ => ledger.put(db, number, noise(number, 100)),
    }
}

/// Every answer must be right, or report damage to `tier`. Returns the keys that report it.
pub(super) fn unreadable_keys(db: &Db, ledger: &Ledger, tier: Tier) -> Vec<u64> {
    let assert_reports_damage = |error: Error| {
        assert!(matches!(error, Error::Damaged { tier: named, .. } if named == tier), "{error}");
    };
    // A scan may stop at damage, but never passes over it in silence.
    let mut scan = db.range(..FILLER);
    let present = ledger.0.iter().filter_map(|(&number, value)| Some((number, value.as_ref()?)));
    for expected in present.map(Some).chain([None]) {
        match scan.next().transpose() {
            Ok(found) => assert!(
                found == expected.map(|(number, value)| (key(number).into(), value.clone().into())),
                "a scan went wrong at {:?}",
                expected.map(|(number, _)| number)
            ),
            Err(error) => {
                assert_reports_damage(error);
                break;
            }
        }
    }
    drop(scan);

    let mut unreadable = Vec::new();
    for (&number, expected) in &ledger.0 {
        match db.get(key(number)) {
            Ok(found) => assert!(found.as_deref() == expected.as_deref(), "{number} is wrong"),
            Err(error) => {
                assert_reports_damage(error);
                unreadable.push(number);
            }
        }
    }
    unreadable
}

/// Fills the fast tier with segments that are fuller than the scene's, so that those are cleaned.
pub(super) fn clean(db: &Db) {
    let kept = || (0..180).map(|number| format!("{FILLER}{number}"));
    for key in kept() {
        db.put(key, noise(0, 2200)).unwrap();
        db.put(FILLER, noise(0, 3000)).unwrap();
    }
    db.settle().unwrap();
    kept().for_each(|key| db.delete(key).unwrap());
    assert!(db.stats().migration.survivor_bytes > 0);
}

/// Empties the fast tier, then deletes most of what the slow one holds, which merges all its runs.
pub(super) fn demote_and_merge(db: &Db) {
    let ballast = || (0..1500).map(|number| format!("{FILLER}{number}"));
    ballast().for_each(|key| db.put(key, [0; 200]).unwrap());
    db.demote_all().unwrap();
    ballast().for_each(|key| db.delete(key).unwrap());
    db.demote_all().unwrap();
    db.settle().unwrap();
    let stats = db.stats();
    assert!(stats.migration.merges > 0 || stats.slow.error.is_some(), "{stats:?}");
}
