//! Space that a store has freed goes back to the filesystem, which others may then fill.

use std::fs;
use std::os::unix::fs::MetadataExt;

use thermocline::internals::{Simulation, Worker, salvage};
use thermocline::{Db, Error, FullCause, Options};
use thermocline_devices::sim::{IoKind, Machine};

use super::support::{Ending, Ledger, assert_undamaged, raw};
use crate::support::{KIB, MIB, Rig, assert_loaded, eventually, key, load, noise, small};

const DISKS: [&str; 2] = ["fast", "slow"];
const RECORDS: u64 = 600;

fn options() -> Options {
    small().fast_capacity(2 * MIB)
}

/// Leaves about 5 MiB on the slow tier, and the fast one well filled.
fn fill(db: &Db) {
    (0..RECORDS).for_each(|number| db.put(key(number), noise(number, 10_000)).unwrap());
    db.settle().unwrap();
}

fn occupied(machine: &Machine) -> [u64; 2] {
    DISKS.map(|disk| machine.occupied(disk))
}

fn bytes_of(machine: &Machine, kind: IoKind) -> u64 {
    machine.trace().iter().filter(|io| io.kind == kind).map(|io| io.len as u64).sum()
}

fn is_small([fast, slow]: [u64; 2]) -> bool {
    fast < 900 * KIB && slow < 900 * KIB
}

fn emptied() -> Rig {
    let rig = Rig::with(0, options());
    fill(&rig);
    assert!(occupied(rig.machine()).iter().all(|&bytes| bytes > 3 * MIB / 2));
    rig.delete_range(..).unwrap();
    rig.settle().unwrap();
    rig
}

#[test]
fn settling_gives_back_the_free_space_of_both_tiers_and_it_can_be_filled_again() {
    let mut rig = emptied();
    assert!(is_small(occupied(rig.machine())), "{:?}", occupied(rig.machine()));
    rig.reopen();
    let sizes = |rig: &Rig| DISKS.map(|disk| rig.machine().contents(disk).len() as u64);
    let before = sizes(&rig);
    fill(&rig);
    assert!(sizes(&rig)[1] < before[1] + MIB, "the holes were not used again");
    assert_eq!(rig.iter().map(Result::unwrap).count() as u64, RECORDS);
    rig.close();
    assert_undamaged(&rig.simulation);
}

#[test]
fn compacting_gives_space_back_but_not_from_under_a_reader() {
    let rig = Rig::with(0, options());
    fill(&rig);
    rig.demote_all().unwrap();
    let mut scan = rig.without_heat().iter();
    scan.next().unwrap().unwrap();
    rig.delete_range(..).unwrap();
    rig.compact().unwrap();
    assert!((1..).zip(scan).all(|(number, it)| it.unwrap().1 == noise(number, 10_000)));
    rig.compact().unwrap();
    assert!(rig.machine().occupied("slow") < 900 * KIB);
}

#[test]
fn segments_whose_records_have_all_died_go_back_without_a_further_write() {
    let rig = Rig::with(0, small().fast_capacity(16 * MIB).memory(8 * MIB));
    fill(&rig);
    let before = rig.machine().occupied("fast");
    rig.delete_range(..).unwrap();
    rig.settle().unwrap();
    assert!(rig.machine().occupied("fast") < before / 2, "{before}");
}

#[test]
fn space_that_was_free_at_opening_goes_back_too_and_on_a_raw_device_as_well() {
    let mut rig = emptied();
    rig.close();
    for is_raw in [false, true] {
        let machine = rig.machine();
        DISKS.iter().for_each(|disk| machine.set_contents(disk, machine.contents(disk)));
        let db = match is_raw {
            false => rig.simulation.open(&options()),
            true => {
                let [fast, slow] = DISKS.map(|disk| raw(machine, disk, 0));
                let [fast_size, slow_size] = occupied(machine);
                let sized = options().fast_capacity(fast_size).slow_capacity(slow_size);
                rig.simulation.open_on(fast, slow, &sized)
            }
        };
        assert!(!is_small(occupied(machine)));
        db.unwrap().settle().unwrap();
        assert!(is_small(occupied(machine)), "{is_raw}: {:?}", occupied(machine));
    }
}

#[test]
fn when_others_have_taken_the_space_puts_are_refused_and_deletes_go_on() {
    for ending in Ending::ALL {
        let (mut rig, mut ledger) = (Rig::with(0, options()), Ledger::default());
        ledger.load(&rig, 0..8000, 0);
        rig.delete_range(key(2000)..).unwrap();
        ledger.0.split_off(&2000);
        rig.demote_all().unwrap();
        rig.compact().unwrap();
        rig.settle().unwrap();
        let leave_no_room = |rig: &Rig| {
            rig.machine().limit_space(Some(occupied(rig.machine()).iter().sum()));
        };
        leave_no_room(&rig);
        ending.end_and_reopen(&mut rig);
        leave_no_room(&rig);

        let mut put = |number| ledger.try_put(&rig, number, noise(number, 2000));
        let (end, error) = (2000..).find_map(|number| Some((number, put(number).err()?))).unwrap();
        assert!(matches!(error, Error::Full { cause: FullCause::Filesystem, .. }), "{error}");
        ledger.verify(&rig);
        for number in 0..end {
            ledger.delete(&rig, number);
            if number % 500 == 0 {
                rig.settle().unwrap();
                leave_no_room(&rig);
            }
        }
        rig.machine().limit_space(None);
        ledger.load(&rig, 0..3000, 1);
        ledger.verify(&rig);
        assert_eq!(rig.stats().fast.error, None);
    }
}

#[test]
fn a_busy_store_keeps_the_space_that_it_reuses_and_gives_back_the_rest() {
    let rig = Rig::with(0, options());
    let churn = |keys: u64, puts: u64| {
        for number in 0..puts {
            rig.put(key(number * 7 % keys), noise(number, 10_000)).unwrap();
            Worker::ALL.into_iter().for_each(|worker| _ = rig.step(worker));
        }
    };
    churn(300, 1000);
    rig.machine().start_trace();
    churn(300, 2000);
    let [discarded, written] =
        [IoKind::Discard, IoKind::Write].map(|it| bytes_of(rig.machine(), it));
    assert!(discarded < written / 50, "{discarded} of {written}");

    let before = rig.machine().occupied("slow");
    rig.delete_range(..).unwrap();
    churn(10, 6000);
    assert!(rig.machine().occupied("slow") < before / 3, "{before}");
}

#[test]
fn an_idle_store_gives_space_back_by_itself_and_then_does_nothing() {
    let simulation = Simulation { threads: true, ..Simulation::new(Machine::new(0, 4096)) };
    let rig = Rig::on(simulation, options());
    fill(&rig);
    rig.delete_range(..).unwrap();
    eventually(|| is_small(occupied(rig.machine())));
    rig.settle().unwrap();
    let before = rig.machine().io_count();
    rig.settle().unwrap();
    assert_eq!(rig.machine().io_count(), before);
}

#[test]
fn a_crash_or_a_failure_at_any_request_of_giving_back_and_refilling_loses_nothing() {
    let (mut start, mut ledger) = (Rig::new(), Ledger::default());
    ledger.load(&start, 0..2500, 0);
    start.demote_all().unwrap();
    start.delete_range(key(100)..).unwrap();
    ledger.0.split_off(&100);
    start.sync().unwrap();
    start.machine().kill();
    start.close();
    let rig_at_start = || Rig::on(Simulation::new(start.machine().fork()), small());
    // The same values again, so that the store is right whichever of them survive.
    let work = |rig: &Rig| {
        rig.settle()?;
        (0..400)
            .try_for_each(|at| rig.put(key(at % 100), ledger.0[&(at % 100)].as_ref().unwrap()))?;
        rig.demote_all()
    };
    let rehearsal = rig_at_start();
    rehearsal.machine().start_trace();
    work(&rehearsal).unwrap();
    let trace = rehearsal.machine().trace();
    assert!(
        DISKS.iter().all(|it| trace.iter().any(|io| io.disk == *it && io.kind == IoKind::Discard))
    );

    let changes_space = |at: &usize| matches!(trace[*at].kind, IoKind::Discard | IoKind::Grow);
    for (at, is_crash) in (0..trace.len())
        .filter(changes_space)
        .flat_map(|at| [(at, true), (at + 1, true), (at, false)])
    {
        let mut rig = rig_at_start();
        let (machine, number) = (rig.machine(), rig.machine().io_count() + at as u64);
        machine.reseed(number);
        if is_crash {
            machine.halt_at(number)
        } else {
            machine.fail_at(number)
        }
        let _ = work(&rig);
        assert!(is_crash || rig.stats().fast.error.is_none());
        rig.cut_power();
        work(&rig).unwrap();
        ledger.verify(&rig);
    }
}

#[test]
fn files_take_less_of_the_filesystem_and_a_salvage_misses_nothing_of_what_is_left() {
    let root = tempfile::tempdir().unwrap();
    let paths = ["data/fast.tier", "data/slow.tier"].map(|name| root.path().join(name));
    let taken = || paths.each_ref().map(|path| fs::metadata(path).unwrap().blocks() * 512);
    let db = options().open(root.path().join("data")).unwrap();
    fill(&db);
    assert!(taken().iter().all(|&bytes| bytes > 3 * MIB / 2), "{:?}", taken());
    db.delete_range(..).unwrap();
    load(&db, 0..100);
    db.demote_all().unwrap();
    db.compact().unwrap();
    db.settle().unwrap();
    assert!(is_small(taken()), "{:?}", taken());
    drop(db);

    let rescued = small().open(root.path().join("rescued")).unwrap();
    let salvaged = salvage(&paths[1], &rescued, &mut |_, _| ()).unwrap();
    assert!(
        salvaged.lost == 0
            && !salvaged.unreadable.iter().any(|it| matches!(it, Error::Damaged { .. })),
        "{salvaged:?}"
    );
    assert_loaded(&rescued, 0..100);
}
