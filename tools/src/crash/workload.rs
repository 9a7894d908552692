//! What a seed does: the store's options, and a stream of operations.

use std::ops::Range;

use fastrand::Rng;
use thermocline::Options;
use thermocline::internals::Worker;

use super::history::Commit;
use super::records::{KeyId, ValueId};
use crate::units::MIB;

#[derive(Clone, Debug)]
pub(super) enum Operation {
    Commit(Commit),
    Sync,
    Get(KeyId),
    /// A get that is held up in its first read of a disk while other things happen.
    SlowGet(KeyId, Vec<Operation>),
    Scan(Range<KeyId>),
    /// Checks and drops the snapshot that is held, or else takes one.
    Snapshot,
    Step(Worker),
    DemoteAll,
    Settle,
}

#[derive(Clone)]
pub(super) struct Workload {
    pub(super) rng: Rng,
    pub(super) sector: usize,
    fast_capacity: u64,
    slow_capacity: u64,
    keys: u32,
    longest_value: u32,
    /// Operations, in a thousand, that are of these kinds.
    syncs: u32,
    steps: u32,
    demotions: u32,
    serial: u32,
}

impl Workload {
    pub(super) fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let sector = [512, 4096, 4096, 16384][rng.usize(..4)];
        let fast_capacity = if sector == 16384 { 2 * MIB } else { MIB };
        // Most seeds keep little data, which makes them quick. The rest overflow the fast tier,
        // and a few of those fill the slow one too.
        let (keys, longest_value, slow_capacity, demotions) = match rng.u32(..16) {
            0 => (700, 6000, MIB, 0),
            1..4 => (rng.u32(300..500), 8000, 16 * MIB, 0),
            _ => (rng.u32(20..150), rng.u32(100..4000), MIB << rng.u32(2..6), rng.u32(1..30)),
        };
        let (syncs, steps) = ([2, 20, 150][rng.usize(..3)], [10, 150, 300][rng.usize(..3)]);
        Self {
            rng,
            sector,
            fast_capacity,
            slow_capacity,
            keys,
            longest_value,
            syncs,
            steps,
            demotions,
            serial: 0,
        }
    }

    /// Little data and much happening, so that a few hundred operations pass through every phase.
    pub(super) fn busy(seed: u64) -> Self {
        Self {
            sector: if seed.is_multiple_of(2) { 4096 } else { 512 },
            fast_capacity: MIB,
            slow_capacity: MIB + MIB / 8,
            keys: 40,
            longest_value: 1500,
            syncs: 40,
            steps: 200,
            demotions: 30,
            ..Self::new(seed)
        }
    }

    /// Leaves a little that is live in each of many segments, and has them cleaned.
    pub(super) fn litter(&mut self) -> Vec<Operation> {
        let mut operations = Vec::new();
        for key in 1..self.keys {
            self.serial += 2;
            let filler = ValueId { serial: self.serial / 2 * 2, len: 12_000 };
            let keeper = ValueId { serial: filler.serial - 1, len: 100 };
            operations.push(Operation::Commit(vec![
                (KeyId(0), Some(filler)),
                (KeyId(key), Some(keeper)),
            ]));
        }
        operations.push(Operation::Settle);
        operations
    }

    /// For one opening. What may change between openings does.
    pub(super) fn options(&mut self) -> Options {
        let memory = MIB << self.rng.u32(..3);
        Options::new()
            .fast_capacity(self.fast_capacity)
            .slow_capacity(self.slow_capacity)
            .memory(memory)
    }

    /// Whether puts may be refused for lack of space.
    pub(super) fn can_fill(&self) -> bool {
        self.slow_capacity == MIB
    }

    pub(super) fn next(&mut self) -> Operation {
        let draw = self.rng.u32(..1000);
        let mut passed = 0;
        let mut is_next = |share| {
            passed += share;
            draw < passed
        };
        match () {
            () if is_next(self.syncs) => Operation::Sync,
            () if is_next(self.steps) => self.step(),
            () if is_next(self.demotions) => Operation::DemoteAll,
            () if is_next(3) => Operation::Settle,
            () if is_next(8) => Operation::Snapshot,
            () if is_next(5) => Operation::Scan(self.key()..self.key()),
            () if is_next(8) => self.slow_get(),
            () if is_next(120) => Operation::Get(self.key()),
            () if is_next(40) => {
                Operation::Commit((0..self.rng.u32(2..12)).map(|_| self.write()).collect())
            }
            () => Operation::Commit(vec![self.write()]),
        }
    }

    fn step(&mut self) -> Operation {
        Operation::Step(Worker::ALL[self.rng.usize(..Worker::ALL.len())])
    }

    /// While the reader waits, its key is written and its old place has every chance to be reused.
    fn slow_get(&mut self) -> Operation {
        let (key, (_, value)) = (self.key(), self.write());
        let mut meanwhile = vec![Operation::Commit(vec![(key, value)])];
        for _ in 0..self.rng.u32(..3) {
            meanwhile.extend(
                [Operation::DemoteAll, Operation::Settle]
                    .into_iter()
                    .filter(|_| self.demotions > 0),
            );
            meanwhile
                .extend((0..self.rng.u32(..20)).map(|_| Operation::Commit(vec![self.write()])));
            meanwhile.push(Operation::Sync);
        }
        Operation::SlowGet(key, meanwhile)
    }

    /// Low keys are hotter.
    fn key(&mut self) -> KeyId {
        KeyId(self.rng.u32(..self.keys) / if self.rng.u32(..3) == 0 { 8 } else { 1 })
    }

    fn write(&mut self) -> (KeyId, Option<ValueId>) {
        self.serial += 1;
        let (key, serial) = (self.key(), self.serial);
        let value = match self.rng.u32(..400) {
            0..60 => None,
            60..70 => Some(ValueId::EMPTY),
            70 => Some(ValueId { serial, len: self.rng.u32(10_000..70_000) }),
            _ => Some(ValueId { serial, len: self.rng.u32(ValueId::MIN_LEN..=self.longest_value) }),
        };
        (key, value)
    }
}
