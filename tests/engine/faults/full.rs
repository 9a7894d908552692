//! Both tiers are full, or the filesystem beneath them is.

use std::io::ErrorKind::StorageFull;

use thermocline::internals::Simulation;
use thermocline::{Error, FullCause};
use thermocline_devices::sim::Machine;

use super::support::{Ending, Ledger, assert_undamaged, raw};
use crate::support::{KIB, MIB, Rig, noise, small};

/// Puts new keys until one is refused for `cause`, and returns its number.
#[track_caller]
fn fill(rig: &Rig, ledger: &mut Ledger, from: u64, cause: FullCause) -> u64 {
    let mut put = |number| ledger.try_put(rig, number, noise(number, 2000));
    let (end, error) = (from..).find_map(|number| Some((number, put(number).err()?))).unwrap();
    assert!(matches!(error, Error::Full { cause: found, .. } if found == cause), "{error}");
    end
}

/// Fills the store, then reopens, reads, deletes and writes, twice over. Returns the next key.
fn work_while_full(rig: &mut Rig, ledger: &mut Ledger, ending: Ending, cause: FullCause) -> u64 {
    let (mut start, mut end) = (0, fill(rig, ledger, 0, cause));
    let fitted = end;
    for _ in 0..2 {
        // Each opening takes a little space, which must not add up.
        (0..5).for_each(|_| ending.end_and_reopen(rig));
        ledger.verify(rig);
        (start..end).for_each(|number| ledger.delete(rig, number));
        (start, end) = (end, fill(rig, ledger, end, cause));
        assert!(end - start > fitted / 2, "{ending:?}: {} fitted after {fitted}", end - start);
    }
    ending.end_and_reopen(rig);
    ledger.verify(rig);
    end
}

#[test]
fn a_store_with_both_tiers_full_reopens_reads_deletes_and_writes_again() {
    for ending in Ending::ALL {
        let mut rig = Rig::with(0, small().slow_capacity(MIB));
        work_while_full(&mut rig, &mut Ledger::default(), ending, FullCause::Tiers);
        assert!(["fast", "slow"].iter().all(|d| rig.machine().contents(d).len() as u64 <= MIB));
        rig.close();
        assert_undamaged(&rig.simulation);
    }
}

#[test]
fn a_range_delete_frees_nothing_that_a_snapshot_reads_and_puts_are_told_so() {
    let rig = Rig::with(0, small().slow_capacity(MIB));
    let end = fill(&rig, &mut Ledger::default(), 0, FullCause::Tiers);
    let snapshot = rig.snapshot();
    rig.delete_range(..).unwrap();
    let end = fill(&rig, &mut Ledger::default(), end, FullCause::Snapshots);

    drop(snapshot);
    assert!(fill(&rig, &mut Ledger::default(), end, FullCause::Tiers) > end + end / 2);
}

#[test]
fn a_store_on_a_full_filesystem_reopens_reads_deletes_and_writes_again() {
    // The first stops the fast tier from growing, and the others the slow one.
    for limit in [800 * KIB, 1200 * KIB, 2 * MIB] {
        for ending in Ending::ALL {
            let (mut rig, mut ledger) = (Rig::new(), Ledger::default());
            rig.machine().limit_space(Some(limit));
            let end = work_while_full(&mut rig, &mut ledger, ending, FullCause::Filesystem);
            fill(&rig, &mut ledger, end, FullCause::Filesystem);

            rig.machine().limit_space(None);
            ledger.load(&rig, end..end + 1500, 0);
            ledger.verify(&rig);
        }
    }
}

#[test]
fn a_creation_that_finds_the_filesystem_full_can_be_repeated() {
    for limit in [0, 64 * KIB, 128 * KIB] {
        let machine = Machine::new(0, 4096);
        let simulation = Simulation::new(machine);
        simulation.machine.limit_space(Some(limit));
        let error = simulation.open(&small()).unwrap_err();
        assert!(
            matches!(&error, Error::Io { cause, .. } if cause.kind() == StorageFull),
            "{error}"
        );
        simulation.machine.limit_space(None);
        simulation.open(&small()).unwrap().put("k", "v").unwrap();
    }
}

#[test]
fn on_a_raw_device_no_limit_is_all_of_it_and_more_is_refused() {
    let simulation = Simulation::new(Machine::new(0, 4096));
    let open = |capacity| {
        let [fast, slow] = ["fast", "slow"].map(|name| raw(&simulation.machine, name, 8 * MIB));
        simulation.open_on(fast, slow, &small().fast_capacity(u64::MAX).slow_capacity(capacity))
    };
    assert!(matches!(open(9 * MIB), Err(Error::InvalidOptions { .. })));
    for _creating_and_reopening in 0..2 {
        let stats = open(u64::MAX).unwrap().stats();
        assert_eq!((stats.fast.capacity, stats.slow.capacity), (8 * MIB, Some(8 * MIB)));
    }
}
