//! Threads move money between accounts while records migrate and the machine crashes.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use thermocline::internals::Simulation;
use thermocline::{Bytes, Db, Iter, Keyspace};
use thermocline_devices::sim::Machine;

use crate::support::{Rig, key, noise, small};

const ACCOUNTS: u64 = 600;
const OPENING_BALANCE: u64 = 100;
const TOTAL: u64 = ACCOUNTS * OPENING_BALANCE;
const TELLERS: usize = 3;
const CRASHES: u64 = 12;
const TRANSFERS_BETWEEN_CRASHES: u64 = 400;
/// Makes the accounts together larger than the fast tier.
const PADDING: usize = 2000;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

/// How many of one teller's transfers must survive each kind of crash.
#[derive(Default)]
struct Promised {
    committed: AtomicU64,
    synced: AtomicU64,
}

struct Bank<'a> {
    rig: &'a Rig,
    branches: [Keyspace; 2],
}

impl<'a> Bank<'a> {
    fn new(rig: &'a Rig) -> Self {
        Self { rig, branches: ["east", "west"].map(|name| rig.create_keyspace(name).unwrap()) }
    }

    fn branch(&self, account: u64) -> &Keyspace {
        &self.branches[account as usize % 2]
    }

    /// Returns how many transfers the teller has now made. An empty account has no record.
    fn transfer(&self, teller: usize, rng: &mut Rng) -> Outcome<u64> {
        // A few busy accounts make the tellers conflict.
        let from = if rng.bool() { rng.u64(..4) } else { rng.u64(..ACCOUNTS) };
        let to = if rng.bool() { rng.u64(..4) } else { rng.u64(..ACCOUNTS) };
        let wanted = rng.u64(..2 * OPENING_BALANCE);
        self.rig.transact(|tx| {
            let balance = number(tx.get_in(self.branch(from), key(from))?)?;
            let amount = wanted.min(balance);
            match balance - amount {
                0 => tx.delete_in(self.branch(from), key(from)),
                left => tx.put_in(self.branch(from), key(from), record(left)),
            }
            let balance = number(tx.get_in(self.branch(to), key(to))?)?;
            tx.put_in(self.branch(to), key(to), record(balance.wrapping_add(amount)));
            let count = number(tx.get([teller as u8])?)?.wrapping_add(1);
            tx.put([teller as u8], count.to_le_bytes());
            Ok(count)
        })
    }

    fn total_by_scans(&self) -> Outcome<u64> {
        let snapshot = self.rig.snapshot();
        let [east, west] = self.branches.each_ref().map(|branch| snapshot.range_in(branch, ..));
        let value = |record: <Iter as Iterator>::Item| Ok(Some(record?.1));
        sum(east.chain(west.rev()).map(value))
    }

    fn total_by_gets(&self) -> Outcome<u64> {
        let snapshot = self.rig.snapshot();
        sum((0..ACCOUNTS).map(|account| snapshot.get_in(self.branch(account), key(account))))
    }

    fn migrate(&self, rng: &mut Rng) -> Outcome {
        let first = rng.u64(..ACCOUNTS);
        let (branch, range) = (self.branch(first), key(first)..key(first + 100));
        thread::sleep(Duration::from_millis(1));
        Ok(if rng.bool() { branch.demote(range) } else { branch.promote(range) }?)
    }

    /// What a call answers after the machine has halted means nothing. Before, it must succeed.
    fn if_alive<T>(&self, outcome: Outcome<T>) -> Option<T> {
        (!self.rig.machine().is_halted()).then(|| outcome.unwrap())
    }

    fn serve(&self, teller: usize, promised: &Promised, mut rng: Rng) {
        while let Some(count) = self.if_alive(self.transfer(teller, &mut rng)) {
            assert_eq!(promised.committed.swap(count, Relaxed), count - 1);
            if rng.u32(..50) == 0 && self.if_alive(self.rig.sync().map_err(Into::into)).is_some() {
                promised.synced.store(count, Relaxed);
            }
        }
    }

    fn audit(&self, total: fn(&Self) -> Outcome<u64>) {
        while let Some(total) = self.if_alive(total(self)) {
            assert_eq!(total, TOTAL);
            thread::sleep(Duration::from_millis(5));
        }
    }

    /// Ends with the machine halted at some request, while every thread is at work.
    fn run_until_halted(&self, promises: &[Promised], rng: &mut Rng) {
        let transfers = || promises.iter().map(|made| made.committed.load(Relaxed)).sum::<u64>();
        let enough = transfers() + TRANSFERS_BETWEEN_CRASHES;
        thread::scope(|scope| {
            let mut mover = rng.fork();
            let mut threads = vec![
                scope.spawn(|| self.audit(Self::total_by_scans)),
                scope.spawn(|| self.audit(Self::total_by_gets)),
                scope.spawn(move || while self.if_alive(self.migrate(&mut mover)).is_some() {}),
            ];
            for (teller, promised) in promises.iter().enumerate() {
                let rng = rng.fork();
                threads.push(scope.spawn(move || self.serve(teller, promised, rng)));
            }
            while transfers() < enough && !threads.iter().any(|thread| thread.is_finished()) {
                thread::sleep(Duration::from_millis(1));
            }
            let machine = self.rig.machine();
            // Other threads may pass the chosen request before the halt is set.
            while !machine.is_halted() && !threads.iter().all(|thread| thread.is_finished()) {
                machine.halt_at(machine.io_count() + rng.u64(..20));
                thread::sleep(Duration::from_millis(5));
            }
        });
    }
}

fn record(balance: u64) -> Vec<u8> {
    [&balance.to_le_bytes()[..], &noise(balance, PADDING)].concat()
}

fn number(value: Option<Bytes>) -> Outcome<u64> {
    let Some(value) = value else { return Ok(0) };
    Ok(u64::from_le_bytes(*value.first_chunk().ok_or("a short value")?))
}

fn sum(mut values: impl Iterator<Item = thermocline::Result<Option<Bytes>>>) -> Outcome<u64> {
    values.try_fold(0, |total: u64, value| Ok(total.wrapping_add(number(value?)?)))
}

fn assert_promises_kept(db: &Db, promises: &[Promised], lost_power: bool) {
    for (teller, Promised { committed, synced }) in promises.iter().enumerate() {
        let count = number(db.get([teller as u8]).unwrap()).unwrap();
        let committed = committed.swap(count, Relaxed);
        let least = if lost_power { synced.load(Relaxed) } else { committed };
        // The transfer that the crash cut short may be there too.
        assert!((least..=committed + 1).contains(&count), "{count} of {least}..={committed}");
    }
}

#[test]
fn the_bank_keeps_its_total_through_migration_kills_and_power_losses() {
    let simulation = Simulation { threads: true, ..Simulation::new(Machine::new(4, 4096)) };
    let (mut rig, mut rng) = (Rig::on(simulation, small()), Rng::with_seed(4));
    let bank = Bank::new(&rig);
    for account in 0..ACCOUNTS {
        bank.branch(account).put(key(account), record(OPENING_BALANCE)).unwrap();
    }
    drop(bank);
    rig.sync().unwrap();

    let promises: [Promised; TELLERS] = Default::default();
    let mut work = [0; 3];
    for _ in 0..CRASHES {
        Bank::new(&rig).run_until_halted(&promises, &mut rng);
        let done = rig.stats().migration;
        work = [work[0] + done.demoted, work[1] + done.promoted, work[2] + done.merges];
        rig.close();
        let loses_power = rng.bool();
        if loses_power {
            rig.cut_power()
        } else {
            rig.kill()
        }

        assert_promises_kept(&rig, &promises, loses_power);
        let bank = Bank::new(&rig);
        assert_eq!([bank.total_by_scans().unwrap(), bank.total_by_gets().unwrap()], [TOTAL; 2]);
    }
    assert!(work.iter().all(|&count| count > 0), "demoted, promoted and merged: {work:?}");
}
