//! One opening of a simulated store: it runs operations, and checks each answer as it comes.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Context, Result, bail, ensure};
use thermocline::internals::{Checked, Worker, step};
use thermocline::{Bytes, Db, Error, FullCause, Placement};
use thermocline_devices::sim::{IoKind, Machine};

use super::backup::Backup;
use super::history::{Commit, History};
use super::phase;
use super::workload::Operation;
use crate::crashtest::commit::{self, CommitKind, keyspace};
use crate::crashtest::model::{Change, Model, StoreSnapshot, read_all};
use crate::crashtest::records::{KeyId, ValueId};

/// What a session runs on.
#[derive(Clone)]
pub(super) struct SessionContext {
    pub(super) db: Db,
    pub(super) machine: Machine,
    /// The store's wall clock, in milliseconds.
    pub(super) clock: Arc<AtomicU64>,
    /// Whether a put may be refused for lack of space.
    pub(super) can_fill: bool,
    /// A request was made to fail before this opening, and so excuses nothing in it.
    pub(super) fault_is_past: bool,
}

pub(super) struct Session {
    on: SessionContext,
    history: History,
    snapshot: Option<(StoreSnapshot, Model)>,
}

impl Session {
    pub(super) fn new(on: SessionContext, history: History) -> Self {
        Self { on, history, snapshot: None }
    }

    /// Checks all that was recovered against the history, the order of its layers, and its covered ranges.
    pub(super) fn check_recovery(&mut self) -> Result<()> {
        self.history.recovered(
            StoreSnapshot::new(&self.on.db)
                .read()?
                .context("the recovered store cannot be read")?,
        )?;
        let findings = Checked::of_layers(&self.on.db).findings;
        ensure!(findings.is_empty(), "the recovered layers disagree: {findings:?}");
        Ok(())
    }

    /// Drops the store, which closes it unless the machine has crashed.
    pub(super) fn end(self) -> History {
        self.history
    }

    /// Fails if the store breaks a promise. An error that an injected fault explains is not that.
    pub(super) fn run(&mut self, operation: Operation) -> Result<()> {
        phase::begin_operation();
        let db = &self.on.db;
        let exists = |key: &KeyId| self.history.current().spaces.contains_key(&key.space);
        match operation {
            Operation::Commit(commit, kind) => self.commit(commit, kind),
            Operation::Sync => self.sync(),
            Operation::Tick => {
                self.on.clock.store(self.history.tick(), Ordering::Relaxed);
                Ok(())
            }
            Operation::Snapshot => self.toggle_snapshot(),
            Operation::Step(worker) => self.excuse(step(db, worker)).map(drop),
            Operation::DemoteAll => self.excuse(db.demote_all()).map(drop),
            Operation::Settle => self.excuse(db.settle()).map(drop),
            // After a commit that was cut short, what is to be read is not known.
            _ if self.history.is_in_doubt() => Ok(()),
            Operation::Backup => self.back_up(),
            Operation::Get(key) if exists(&key) => self.get(key),
            Operation::GetEach(Range { start, end }) if exists(&start) => (start.number
                ..end.number)
                .try_for_each(|number| self.get(KeyId { number, ..start })),
            Operation::SlowGet(key, meanwhile) if exists(&key) => self.slow_get(key, meanwhile),
            Operation::Scan(keys) if exists(&keys.start) => self.scan(keys),
            Operation::Rescan(keys) if exists(&keys.start) => self.rescan(keys),
            Operation::Promote(keys) => {
                self.excuse(keyspace(db, keys.start.space).promote(bytes(&keys))).map(drop)
            }
            Operation::Demote(keys) => {
                self.excuse(keyspace(db, keys.start.space).demote(bytes(&keys))).map(drop)
            }
            Operation::Get(_)
            | Operation::GetEach(_)
            | Operation::SlowGet(..)
            | Operation::Scan(_)
            | Operation::Rescan(_) => Ok(()),
        }
    }

    /// Whether the store can take no more writes until it is reopened.
    fn is_stopped(&self) -> bool {
        self.on.machine.is_halted() || self.on.db.stats().fast.error.is_some()
    }

    fn commit(&mut self, mut commit: Commit, kind: CommitKind) -> Result<()> {
        let spaces = &self.history.current().spaces;
        commit.retain(|change| match (change, spaces.get(&change.space())) {
            (Change::Define(_, placement), None) => *placement == Placement::Automatic,
            (Change::Define(_, new), Some(old)) => new != old,
            (Change::DeleteRange(keys), _) if keys.is_empty() => false,
            (_, placement) => placement.is_some(),
        });
        if commit.is_empty() {
            return Ok(());
        }
        let must_refuse = self.fast_tier_has_failed();
        let only_deletes =
            commit.iter().all(|change| !matches!(change, Change::Put(..) | Change::Define(..)));
        match commit::make(&self.on.db, &commit, kind) {
            Ok(()) if must_refuse => bail!("a write was acknowledged after the fast tier failed"),
            // The process is dead from the halt on, so nobody heard the answer.
            _ if self.on.machine.is_halted() => self.history.cut_short(commit),
            Ok(()) => {
                self.history.acknowledged(commit);
                if kind == CommitKind::Ingest {
                    self.history.synced();
                }
            }
            Err(Error::Full { cause: FullCause::Tiers, .. }) if only_deletes => {
                bail!("a delete was refused for lack of space")
            }
            Err(error) => {
                self.excuse::<()>(Err(error))?;
                if !must_refuse && self.is_stopped() {
                    self.history.cut_short(commit);
                }
            }
        }
        Ok(())
    }

    fn sync(&mut self) -> Result<()> {
        let must_refuse = self.fast_tier_has_failed();
        if self.excuse(self.on.db.sync())?.is_some() && !self.on.machine.is_halted() {
            ensure!(!must_refuse, "a sync succeeded after the fast tier failed");
            self.history.synced();
        }
        Ok(())
    }

    /// The machine has room for one, which the next recovery checks.
    fn back_up(&mut self) -> Result<()> {
        if self.history.backup.is_some() {
            return Ok(());
        }
        let (expected, now) = (self.history.current().clone(), self.history.now());
        let (backup, outcome) = Backup::make(&self.on.db, &self.on.machine, expected, now);
        self.history.backup = Some(backup);
        self.excuse(outcome).map(drop)
    }

    fn expected(&self, key: KeyId) -> Option<ValueId> {
        self.history.current().records.get(&key).copied()
    }

    fn get(&self, key: KeyId) -> Result<()> {
        self.check_get(key, keyspace(&self.on.db, key.space).get(key.bytes()), self.expected(key))
    }

    fn check_get(
        &self,
        key: KeyId,
        answer: thermocline::Result<Option<Bytes>>,
        expected: Option<ValueId>,
    ) -> Result<()> {
        let Some(found) = self.excuse(answer)?.filter(|_| !self.on.machine.is_halted()) else {
            return Ok(());
        };
        let found =
            found.map(|value| ValueId::parse(&value).context("a value is garbled")).transpose()?;
        ensure!(found == expected, "{key:?} is {found:?} instead of {expected:?}");
        Ok(())
    }

    /// The get began first, so it must give the old value. A later one must give the new.
    fn slow_get(&mut self, key: KeyId, meanwhile: Vec<Operation>) -> Result<()> {
        let old = self.expected(key);
        let other = Self::new(self.on.clone(), std::mem::take(&mut self.history));
        let shared = Arc::new(Mutex::new((other, meanwhile, Ok(()))));
        let in_hook = shared.clone();
        self.on.machine.on_read(Some(Box::new(move |_| {
            let (session, operations, outcome) =
                &mut *in_hook.lock().unwrap_or_else(PoisonError::into_inner);
            for operation in operations.drain(..) {
                if outcome.is_ok() && !session.is_stopped() {
                    *outcome = session.run(operation);
                }
            }
        })));
        let answer = keyspace(&self.on.db, key.space).get(key.bytes());
        self.on.machine.on_read(None);

        let (other, _, outcome) = &mut *shared.lock().unwrap_or_else(PoisonError::into_inner);
        self.history = std::mem::take(&mut other.history);
        std::mem::replace(outcome, Ok(()))?;
        self.check_get(key, answer, old)?;
        self.run(Operation::Get(key))
    }

    fn scan(&self, keys: Range<KeyId>) -> Result<()> {
        let scan = keyspace(&self.on.db, keys.start.space).range(bytes(&keys));
        self.check_scan(&keys, scan, self.history.current())
    }

    fn rescan(&self, keys: Range<KeyId>) -> Result<()> {
        self.scan(keys.clone())?;
        let scan = keyspace(&self.on.db, keys.start.space).range(bytes(&keys));
        let backward: Vec<_> = scan.rev().collect();
        self.check_scan(&keys, backward.into_iter().rev(), self.history.current())?;
        self.excuse(step(&self.on.db, Worker::Migrator))?;
        let Some((snapshot, then)) = &self.snapshot else { return Ok(()) };
        let scan = snapshot.range(keys.start.space, bytes(&keys));
        scan.map_or(Ok(()), |scan| self.check_scan(&keys, scan, then))
    }

    fn check_scan(
        &self,
        keys: &Range<KeyId>,
        scan: impl Iterator<Item = thermocline::Result<(Bytes, Bytes)>>,
        model: &Model,
    ) -> Result<()> {
        let (found, expected) =
            (read_all(keys.start.space, scan)?, model.records.range(keys.clone()));
        ensure!(
            self.excuse(found)?.is_none_or(|found| found.iter().eq(expected)),
            "a scan of {keys:?} is wrong"
        );
        Ok(())
    }

    fn toggle_snapshot(&mut self) -> Result<()> {
        let Some((snapshot, expected)) = self.snapshot.take() else {
            let is_known = !self.history.is_in_doubt();
            self.snapshot =
                is_known.then(|| (StoreSnapshot::new(&self.on.db), self.history.current().clone()));
            return Ok(());
        };
        let differences = self.excuse(snapshot.read()?)?.map(|found| expected.differences(&found));
        ensure!(differences.iter().all(Vec::is_empty), "a snapshot has changed: {differences:?}");
        Ok(())
    }

    /// `None` for an error that the promises allow.
    fn excuse<T>(&self, outcome: thermocline::Result<T>) -> Result<Option<T>> {
        match outcome {
            Ok(answer) => Ok(Some(answer)),
            Err(_) if self.on.machine.is_halted() => Ok(None),
            Err(Error::WrongPlacement { .. } | Error::Full { cause: FullCause::Pinned, .. }) => {
                Ok(None)
            }
            Err(Error::Full { .. }) if self.on.can_fill => Ok(None),
            Err(Error::Io { .. } | Error::Poisoned { .. } | Error::SlowTierFailing { .. })
                if self.fault().is_some() =>
            {
                Ok(None)
            }
            Err(error) => Err(error).context("an operation failed for no injected reason"),
        }
    }

    fn fault(&self) -> Option<(String, IoKind)> {
        self.on.machine.last_fault().filter(|_| !self.on.fault_is_past)
    }

    fn fast_tier_has_failed(&self) -> bool {
        matches!(self.fault(), Some((disk, IoKind::Write | IoKind::Sync)) if disk == "fast")
    }
}

fn bytes(keys: &Range<KeyId>) -> Range<Vec<u8>> {
    keys.start.bytes()..keys.end.bytes()
}
