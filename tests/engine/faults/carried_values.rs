//! A key is deleted or overwritten while background work is carrying its old value.

use thermocline::MigrationStats;
use thermocline::internals::Worker;

use super::support::{Ending, Ledger};
use crate::support::{Rig, get, key, noise};

/// The keys that are written in the middle of the work are below this.
const WATCHED: u64 = 60;

/// Pauses `worker` after each of its steps in turn, on a store that `prepare` has given work to.
/// `done` counts what that work has carried.
fn interrupt_at_every_step(
    worker: Worker,
    prepare: impl Fn(&Rig, &mut Ledger),
    done: impl Fn(MigrationStats) -> u64,
) {
    // The migrator takes nothing up before its first step.
    for pause in u32::from(worker == Worker::Migrator).. {
        let mut is_past_the_end = false;
        for ending in Ending::ALL {
            let (mut rig, mut ledger) = (Rig::new(), Ledger::default());
            prepare(&rig, &mut ledger);
            let before = done(rig.stats().migration);
            is_past_the_end = !(0..pause).all(|_| rig.step(worker));
            for number in (0..WATCHED).step_by(3) {
                ledger.delete(&rig, number);
                ledger.put(&rig, number + 1, noise(number, 20));
            }
            // The new versions may also get to the slow tier before the old ones land.
            if ending == Ending::Kill && worker == Worker::Merger {
                rig.demote_all().unwrap();
            }
            rig.settle().unwrap();
            assert!(done(rig.stats().migration) > before, "nothing was carried");
            ledger.verify(&rig);
            ending.end_and_reopen(&mut rig);
            ledger.verify(&rig);
            rig.demote_all().unwrap();
            ledger.verify(&rig);
        }
        if is_past_the_end {
            return assert!(pause > 1, "there was no work to interrupt");
        }
    }
}

#[test]
fn a_value_that_demotion_is_carrying_never_comes_back() {
    let fill = |rig: &Rig, ledger: &mut Ledger| {
        // The watched keys are the oldest, and as large as any, so they are the first to leave.
        for number in 0.. {
            let fast = rig.stats().fast;
            if fast.live_bytes > fast.high_watermark {
                break;
            }
            ledger.put(rig, number, noise(number, 2000));
        }
    };
    interrupt_at_every_step(Worker::Migrator, fill, |done| done.demoted);
}

#[test]
fn a_value_that_cleaning_is_carrying_never_comes_back() {
    let scatter = |rig: &Rig, ledger: &mut Ledger| {
        // An older version lies beneath each, for a lost tombstone to uncover.
        ledger.load(rig, 0..WATCHED, 0);
        rig.demote_all().unwrap();
        for number in 0..WATCHED {
            ledger.put(rig, number, noise(number, 200));
            (0..6).for_each(|_| ledger.put(rig, WATCHED, noise(number, 2000)));
        }
    };
    interrupt_at_every_step(Worker::Migrator, scatter, |done| done.survivor_bytes);
}

#[test]
fn a_value_that_promotion_is_carrying_never_comes_back() {
    let read_cold = |rig: &Rig, ledger: &mut Ledger| {
        (0..WATCHED).for_each(|number| ledger.put(rig, number, noise(number, 100)));
        rig.demote_all().unwrap();
        (0..WATCHED).for_each(|number| assert!(get(rig, key(number)).is_some()));
    };
    interrupt_at_every_step(Worker::Log, read_cold, |done| done.promoted);
}

#[test]
fn a_value_that_a_merge_is_carrying_never_comes_back() {
    let pile_up_runs = |rig: &Rig, ledger: &mut Ledger| {
        for run in 0..10 {
            ledger.load(rig, run * 20..run * 20 + 30, run);
            rig.demote_all().unwrap();
        }
    };
    interrupt_at_every_step(Worker::Merger, pile_up_runs, |done| done.merges);
}
