//! What a seed does: the store's options, and a stream of operations.

use std::collections::BTreeSet;
use std::ops::Range;

use fastrand::Rng;
use thermocline::internals::Worker;
use thermocline::{Hhdi, Ltu, Options, Placement, Policy, Siberia};

use super::history::Commit;
use crate::crashtest::commit::CommitKind;
use crate::crashtest::model::Change;
use crate::crashtest::records::{KeyId, KeyspaceId, ValueId};
use crate::units::{KIB, MIB};

const SPACES: KeyspaceId = 3;
/// With its key and its header, such a value is short enough to be spilled early.
const LONGEST_SMALL_VALUE: u32 = 210;

#[derive(Clone, Debug)]
pub(super) enum Operation {
    /// What it would do to a keyspace that does not exist is left out.
    Commit(Commit, CommitKind),
    Sync,
    /// Moves the wall clock on.
    Tick,
    Get(KeyId),
    /// Gets each key, which fills the caches, heats rows and asks for promotions.
    GetEach(Range<KeyId>),
    /// A get that is held up in its first read of a disk while other things happen.
    SlowGet(KeyId, Vec<Operation>),
    Scan(Range<KeyId>),
    /// Scans it forward and back, steps the migrator, which may cover it, and scans it at the snapshot.
    Rescan(Range<KeyId>),
    /// Checks and drops the snapshot that is held, or else takes one.
    Snapshot,
    Step(Worker),
    Promote(Range<KeyId>),
    Demote(Range<KeyId>),
    DemoteAll,
    Settle,
    Backup,
}

/// What is done in one opening of the store.
pub(super) type Act = Vec<Operation>;

fn alone(change: Change) -> Operation {
    Operation::Commit(vec![change], CommitKind::Batch)
}

#[derive(Clone)]
pub(super) struct Workload {
    pub(super) rng: Rng,
    pub(super) sector: usize,
    fast_capacity: u64,
    slow_capacity: u64,
    /// Whether puts may be refused for lack of space.
    pub(super) can_fill: bool,
    keys: u32,
    longest_value: u32,
    /// Whether most rows are small and come in bursts, so that the log spills into fast runs.
    has_small_rows: bool,
    /// Operations, in a thousand, that are of these kinds.
    syncs: u32,
    steps: u32,
    demotions: u32,
    range_deletes: u32,
    backups: u32,
    serial: u32,
    ticks: u32,
}

impl Workload {
    pub(super) fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let sector = [512, 4096, 4096, 16384][rng.usize(..4)];
        // Most seeds keep little data, which makes them quick. One in six overflows the fast
        // tier, and half of those fill the slow one too.
        let has_small_rows = matches!(seed % 24, 1 | 5 | 7 | 9 | 13 | 17 | 19 | 21);
        let (keys, longest_value, slow_capacity, demotions, range_deletes) = match seed % 24 {
            3 => (700, 6000, MIB, 0, 1),
            11 => (rng.u32(300..500), 8000, 16 * MIB, 0, 1),
            7 => (rng.u32(4000..6000), 2000, 16 * MIB, 0, 1),
            19 => (12_000, 4000, MIB, 0, 1),
            _ if has_small_rows => (
                rng.u32(500..1500),
                rng.u32(100..1000),
                MIB << rng.u32(2..6),
                rng.u32(..4),
                rng.u32(..15),
            ),
            _ => (
                rng.u32(20..120),
                rng.u32(100..3000),
                MIB << rng.u32(2..6),
                rng.u32(1..30),
                rng.u32(..15),
            ),
        };
        Self {
            fast_capacity: if sector == 16384 { 2 * MIB } else { MIB },
            can_fill: slow_capacity == MIB,
            syncs: [2, 20, 150][rng.usize(..3)],
            steps: [10, 150, 300][rng.usize(..3)],
            backups: 2,
            serial: 0,
            ticks: 0,
            rng,
            sector,
            slow_capacity,
            keys,
            longest_value,
            has_small_rows,
            demotions,
            range_deletes,
        }
    }

    /// Little data and much happening, so that a few hundred operations pass through every phase.
    pub(super) fn busy(seed: u64) -> Self {
        Self {
            sector: if seed.is_multiple_of(2) { 4096 } else { 512 },
            fast_capacity: MIB,
            slow_capacity: MIB,
            can_fill: false,
            keys: 40,
            longest_value: 1500,
            has_small_rows: false,
            syncs: 40,
            steps: 200,
            demotions: 30,
            range_deletes: 10,
            backups: 0,
            ..Self::new(seed)
        }
    }

    /// Passes through cleaning and the slow tier's merges, and goes on at random.
    pub(super) fn large_rows(&mut self) -> Vec<Act> {
        let mut acts = self.litter();
        acts.extend((0..3).map(|_| (0..30).map(|_| self.next()).collect()));
        acts
    }

    /// Backs up cold records, unsynced ones, an empty keyspace and one that is always fast.
    pub(super) fn backup(&mut self) -> Vec<Act> {
        let mut puts = |space, numbers: Range<u32>| {
            let puts =
                numbers.map(|number| Change::Put(KeyId { space, number }, self.value_of(300)));
            Operation::Commit(puts.collect(), CommitKind::Batch)
        };
        vec![vec![
            alone(Change::Define(1, Placement::Automatic)),
            alone(Change::Define(2, Placement::Automatic)),
            alone(Change::Define(2, Placement::Fast)),
            puts(0, 0..20),
            Operation::DemoteAll,
            puts(0, 10..30),
            puts(2, 0..10),
            Operation::Backup,
        ]]
    }

    /// Takes rows down through all three layers, and copies of some back up.
    pub(super) fn small_rows(&mut self) -> Vec<Act> {
        let key = |number| KeyId { space: 0, number };
        let mut puts = |numbers: Range<u32>, step, kind| {
            let mut put = |number| {
                // An even serial makes a value that does not compress.
                self.serial = self.serial / 2 * 2 + 2;
                let value = ValueId { serial: self.serial, len: 180, expires: 0 };
                Change::Put(key(number), value)
            };
            Operation::Commit(numbers.step_by(step).map(&mut put).collect(), kind)
        };
        let deletes = (0..300).step_by(7).map(|number| Change::Delete(key(number))).collect();
        vec![
            vec![
                puts(0..300, 1, CommitKind::Batch),
                Operation::Settle,
                Operation::Demote(key(0)..key(150)),
            ],
            vec![
                // The next run has copies, and tombstones with and without a slow-tier row to hide.
                Operation::Promote(key(0)..key(100)),
                Operation::Commit(deletes, CommitKind::Batch),
                puts(200..450, 1, CommitKind::Batch),
                Operation::Settle,
            ],
            vec![
                puts(250..550, 1, CommitKind::Batch),
                Operation::Settle,
                alone(Change::DeleteRange(key(320)..key(420))),
                Operation::Settle,
            ],
            vec![
                // The rows between these keys stay in a fast run.
                puts(50..300, 10, CommitKind::Ingest),
            ],
            vec![
                puts(280..320, 2, CommitKind::Batch),
                Operation::Snapshot,
                puts(0..60, 3, CommitKind::Batch),
                Operation::DemoteAll,
                // A range is covered with a snapshot's versions, written to, and cut by an ingest.
                Operation::Rescan(key(0)..key(60)),
                puts(0..60, 9, CommitKind::Batch),
                puts(28..29, 1, CommitKind::Ingest),
                Operation::Rescan(key(0)..key(60)),
                // One is covered with its records in the log, and one with none, for an ingest to fill.
                Operation::Promote(key(100)..key(110)),
                puts(100..110, 2, CommitKind::Batch),
                Operation::Rescan(key(100)..key(110)),
                Operation::Promote(key(600)..key(610)),
                puts(605..606, 1, CommitKind::Ingest),
                Operation::Scan(key(600)..key(610)),
            ],
        ]
    }

    /// Leaves a little that is live in each of many segments, has them cleaned, and makes runs.
    fn litter(&mut self) -> Vec<Act> {
        let mut operations = vec![alone(Change::Define(1, Placement::Automatic))];
        for number in 1..self.keys {
            self.serial += 2;
            let filler = ValueId { serial: self.serial / 2 * 2, len: 12_000, expires: 0 };
            let keeper = ValueId { serial: filler.serial - 1, len: 100, expires: 0 };
            let puts = [(0, filler), (number, keeper)]
                .map(|(number, value)| Change::Put(KeyId { space: 0, number }, value));
            operations.push(Operation::Commit(puts.into(), CommitKind::Batch));
        }
        let mut acts = vec![operations, vec![Operation::Settle]];
        // Two runs have the first recompressed, and five more are merged.
        for runs in [2, 5] {
            let mut run = |number| {
                [alone(Change::Put(KeyId { space: 0, number }, self.value())), Operation::DemoteAll]
            };
            acts.push((0..runs).flat_map(&mut run).chain([Operation::Settle]).collect());
        }
        acts
    }

    /// For one opening. The memory and the policy change from one to the next, and now and then a tier grows.
    pub(super) fn options(&mut self) -> Options {
        match self.rng.u32(..60) {
            0 => self.fast_capacity += 64 * KIB,
            1 => self.slow_capacity += 64 * KIB,
            _ => {}
        }
        let memory = MIB << self.rng.u32(..3);
        let siberia = Siberia::new().sample_rate(1.0).slice(30);
        let policy = [Policy::Adaptive, Hhdi::new().into(), Ltu::new().into(), siberia.into()]
            [self.rng.usize(..4)];
        Options::new()
            .fast_capacity(self.fast_capacity)
            .slow_capacity(self.slow_capacity)
            .memory(memory)
            .policy(policy)
    }

    pub(super) fn next(&mut self) -> Operation {
        let draw = self.rng.u32(..1000);
        let (mut passed, if_small) = (0, u32::from(self.has_small_rows));
        let mut is_next = |share| {
            passed += share;
            draw < passed
        };
        match () {
            () if is_next(self.syncs) => Operation::Sync,
            () if is_next(self.steps) => {
                Operation::Step(Worker::ALL[self.rng.usize(..Worker::ALL.len())])
            }
            () if is_next(if_small * 150) => self.burst(),
            () if is_next(if_small * 50) => Operation::GetEach(self.keys()),
            () if is_next(if_small * 10) => Operation::Settle,
            () if is_next(if_small * 10) => self.slow_get(),
            () if is_next(if_small * 20) => Operation::Snapshot,
            () if is_next(if_small * 10) => Operation::Promote(self.keys()),
            () if is_next(if_small * self.demotions * 5) => Operation::Demote(self.keys()),
            () if is_next(self.demotions) => Operation::DemoteAll,
            () if is_next(self.demotions / 3) => Operation::Demote(self.keys()),
            () if is_next(self.range_deletes) => alone(Change::DeleteRange(self.keys())),
            () if is_next(if_small * self.range_deletes / 3) => self.many_range_deletes(),
            () if is_next(3) => Operation::Promote(self.keys()),
            () if is_next(3) => Operation::Settle,
            () if is_next(self.backups) => Operation::Backup,
            () if is_next(8) => Operation::Snapshot,
            () if is_next(5) => Operation::Scan(self.keys()),
            () if is_next(25) => Operation::Rescan(self.keys()),
            () if is_next(8) => self.slow_get(),
            () if is_next(8) => self.change_keyspaces(),
            () if is_next(4) => self.ingest(),
            () if is_next(10) => self.tick(),
            () if is_next(110) => Operation::Get(self.key()),
            () if is_next(40) => self.several_changes(),
            () => alone(self.write()),
        }
    }

    fn tick(&mut self) -> Operation {
        self.ticks += 1;
        Operation::Tick
    }

    fn several_changes(&mut self) -> Operation {
        let mut changes: Commit = (0..self.rng.u32(2..12)).map(|_| self.write()).collect();
        if self.rng.u32(..100) < self.range_deletes {
            changes.insert(self.rng.usize(..changes.len()), Change::DeleteRange(self.keys()));
        }
        Operation::Commit(
            changes,
            if self.rng.bool() { CommitKind::Batch } else { CommitKind::Transaction },
        )
    }

    /// Small rows, enough that a few such batches make a spill due.
    fn burst(&mut self) -> Operation {
        // A seed with many keys is meant to overflow the fast tier.
        let shortest = if self.keys > 2000 { 170 } else { ValueId::MIN_LEN };
        let changes = (0..self.rng.u32(30..250)).map(|_| {
            let (key, len) = (self.key(), self.rng.u32(shortest..=LONGEST_SMALL_VALUE));
            match self.rng.u32(..10) {
                0 => Change::Delete(key),
                _ => Change::Put(key, self.value_of(len)),
            }
        });
        Operation::Commit(changes.collect(), CommitKind::Batch)
    }

    /// Under a snapshot, enough to be expanded into tombstones.
    fn many_range_deletes(&mut self) -> Operation {
        let changes = (0..self.rng.u32(300..700)).map(|_| {
            let start = self.key();
            Change::DeleteRange(start..KeyId { number: start.number + 1, ..start })
        });
        Operation::Commit(changes.collect(), CommitKind::Batch)
    }

    fn ingest(&mut self) -> Operation {
        let space = self.key().space;
        let keys: BTreeSet<_> =
            (0..self.rng.u32(1..20)).map(|_| KeyId { space, ..self.key() }).collect();
        Operation::Commit(
            keys.into_iter().map(|key| Change::Put(key, self.value())).collect(),
            CommitKind::Ingest,
        )
    }

    fn change_keyspaces(&mut self) -> Operation {
        let space = self.rng.u8(1..SPACES);
        alone(match self.rng.u32(..8) {
            0 => Change::Drop(space),
            1 => Change::Define(space, Placement::Fast),
            2 => Change::Define(space, Placement::Slow),
            _ => Change::Define(space, Placement::Automatic),
        })
    }

    /// While the reader waits, its key is written and its old place has every chance to be reused.
    fn slow_get(&mut self) -> Operation {
        let key = self.key();
        let only = key..KeyId { number: key.number + 1, ..key };
        let mut meanwhile = vec![match self.rng.u32(..8) {
            0 => alone(Change::Delete(key)),
            1 => alone(Change::DeleteRange(only.clone())),
            2 => Operation::Commit(vec![Change::Put(key, self.value())], CommitKind::Ingest),
            _ if self.has_small_rows => alone(Change::Put(key, self.value_of(ValueId::MIN_LEN))),
            _ => alone(Change::Put(key, self.value())),
        }];
        for _ in 0..self.rng.u32(..3) {
            if self.has_small_rows {
                // A spill and nothing else: any other departure would make the reader wary too.
                meanwhile.extend((0..3).map(|_| self.burst()));
                meanwhile.extend(std::iter::repeat_n(Operation::Step(Worker::Migrator), 4));
                meanwhile.extend((self.rng.u32(..4) == 0).then(|| Operation::Demote(only.clone())));
            } else if self.demotions > 0 {
                meanwhile.extend([Operation::DemoteAll, Operation::Settle]);
            }
            meanwhile.extend((0..self.rng.u32(..20)).map(|_| alone(self.write())));
            meanwhile.push(Operation::Sync);
        }
        Operation::SlowGet(key, meanwhile)
    }

    /// Low keys are hotter, and the default keyspace is the largest.
    fn key(&mut self) -> KeyId {
        let space = if self.rng.u32(..5) == 0 { self.rng.u8(1..SPACES) } else { 0 };
        let spread =
            if space > 0 || self.rng.u32(..3) == 0 { self.keys.div_ceil(8) } else { self.keys };
        KeyId { space, number: self.rng.u32(..spread) }
    }

    fn keys(&mut self) -> Range<KeyId> {
        let start = self.key();
        let most = if self.has_small_rows { 150 } else { 40 };
        start..KeyId { number: start.number + self.rng.u32(..most), ..start }
    }

    fn value(&mut self) -> ValueId {
        let len = match self.rng.u32(..340) {
            0..10 => return ValueId::EMPTY,
            10 => self.rng.u32(10_000..70_000),
            _ => self.rng.u32(ValueId::MIN_LEN..=self.longest_value),
        };
        self.value_of(len)
    }

    fn value_of(&mut self, len: u32) -> ValueId {
        self.serial += 1;
        let expires = if self.rng.u32(..8) == 0 { self.ticks + self.rng.u32(..6) } else { 0 };
        ValueId { serial: self.serial, len, expires }
    }

    fn write(&mut self) -> Change {
        if self.rng.u32(..7) == 0 {
            Change::Delete(self.key())
        } else {
            Change::Put(self.key(), self.value())
        }
    }
}
