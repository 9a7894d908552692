//! One opening of a simulated store: it runs operations, and checks each answer as it comes.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Context, Result, bail, ensure};
use thermocline::internals::step;
use thermocline::{Batch, Db, Error, FullCause, Iter, Snapshot};
use thermocline_devices::sim::{IoKind, Machine};

use super::history::{Commit, History, State};
use super::phase;
use super::records::{KeyId, ValueId};
use super::workload::Operation;

pub(super) struct Session {
    db: Db,
    machine: Machine,
    pub(super) history: History,
    snapshot: Option<(Snapshot, State)>,
    /// Whether a put may be refused for lack of space.
    can_fill: bool,
    /// A request was made to fail before this opening, and so excuses nothing in it.
    fault_is_past: bool,
}

impl Session {
    /// Checks all that was recovered against the history.
    pub(super) fn start(
        db: Db,
        machine: &Machine,
        mut history: History,
        can_fill: bool,
    ) -> Result<Self> {
        history.recovered(read_all(db.iter())?.context("the recovered store cannot be read")?)?;
        let fault_is_past = machine.last_fault().is_some();
        Ok(Self { history, can_fill, fault_is_past, ..Self::on_new_store(db, machine) })
    }

    pub(super) fn on_new_store(db: Db, machine: &Machine) -> Self {
        let (machine, history) = (machine.clone(), History::default());
        Self { db, machine, history, snapshot: None, can_fill: false, fault_is_past: false }
    }

    /// Drops the store, which closes it unless the machine has crashed.
    pub(super) fn end(self) -> History {
        self.history
    }

    /// Whether the store can take no more writes until it is reopened.
    pub(super) fn is_stopped(&self) -> bool {
        self.machine.is_halted() || self.db.stats().fast.error.is_some()
    }

    /// Fails if the store breaks a promise. An error that an injected fault explains is not that.
    pub(super) fn run(&mut self, operation: Operation) -> Result<()> {
        phase::begin_operation();
        match operation {
            Operation::Commit(commit) => self.commit(commit),
            Operation::Sync => self.sync(),
            Operation::Get(key) => self.get(key),
            Operation::SlowGet(key, meanwhile) => self.slow_get(key, meanwhile),
            Operation::Scan(keys) => self.scan(keys),
            Operation::Snapshot => self.toggle_snapshot(),
            Operation::Step(worker) => self.excuse(step(&self.db, worker)).map(drop),
            Operation::DemoteAll => self.excuse(self.db.demote_all()).map(drop),
            Operation::Settle => self.excuse(self.db.settle()).map(drop),
        }
    }

    fn commit(&mut self, commit: Commit) -> Result<()> {
        let mut batch = Batch::new();
        for (key, value) in &commit {
            match value {
                Some(value) => batch.put(key.bytes(), value.bytes()),
                None => batch.delete(key.bytes()),
            }
        }
        let must_refuse = self.fast_tier_has_failed();
        match self.db.write(batch) {
            Ok(()) if must_refuse => bail!("a write was acknowledged after the fast tier failed"),
            // The process is dead from the halt on, so nobody heard the answer.
            _ if self.machine.is_halted() => self.history.cut_short(commit),
            Ok(()) => self.history.acknowledged(commit),
            Err(Error::Full { cause: FullCause::Tiers, .. })
                if commit.iter().all(|write| write.1.is_none()) =>
            {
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
        if self.excuse(self.db.sync())?.is_some() && !self.machine.is_halted() {
            ensure!(!must_refuse, "a sync succeeded after the fast tier failed");
            self.history.synced();
        }
        Ok(())
    }

    fn get(&self, key: KeyId) -> Result<()> {
        self.check_get(key, self.db.get(key.bytes()), self.history.current().get(&key).copied())
    }

    fn check_get(
        &self,
        key: KeyId,
        answer: thermocline::Result<Option<thermocline::Bytes>>,
        expected: Option<ValueId>,
    ) -> Result<()> {
        let Some(found) = self.excuse(answer)?.filter(|_| !self.machine.is_halted()) else {
            return Ok(());
        };
        let found =
            found.map(|value| ValueId::parse(&value).context("a value is garbled")).transpose()?;
        ensure!(found == expected, "{key:?} is {found:?} instead of {expected:?}");
        Ok(())
    }

    /// The get began first, so it must give the old value. A later one must give the new.
    fn slow_get(&mut self, key: KeyId, meanwhile: Vec<Operation>) -> Result<()> {
        let old = self.history.current().get(&key).copied();
        let other = Self {
            db: self.db.clone(),
            machine: self.machine.clone(),
            history: std::mem::take(&mut self.history),
            snapshot: None,
            can_fill: self.can_fill,
            fault_is_past: self.fault_is_past,
        };
        let shared = Arc::new(Mutex::new((other, meanwhile, Ok(()))));
        let in_hook = shared.clone();
        self.machine.on_read(Some(Box::new(move |_| {
            let (session, operations, outcome) =
                &mut *in_hook.lock().unwrap_or_else(PoisonError::into_inner);
            for operation in operations.drain(..) {
                if outcome.is_ok() && !session.is_stopped() {
                    *outcome = session.run(operation);
                }
            }
        })));
        let answer = self.db.get(key.bytes());
        self.machine.on_read(None);

        let (other, _, outcome) = &mut *shared.lock().unwrap_or_else(PoisonError::into_inner);
        self.history = std::mem::take(&mut other.history);
        std::mem::replace(outcome, Ok(()))?;
        self.check_get(key, answer, old)?;
        self.get(key)
    }

    fn scan(&self, keys: Range<KeyId>) -> Result<()> {
        let mut expected = self.history.current().clone();
        expected.retain(|key, _| keys.contains(key));
        let found = read_all(self.db.range(keys.start.bytes()..keys.end.bytes()))?;
        ensure!(
            self.excuse(found)?.is_none_or(|found| found == expected),
            "a scan of {keys:?} is wrong"
        );
        Ok(())
    }

    fn toggle_snapshot(&mut self) -> Result<()> {
        let Some((snapshot, expected)) = self.snapshot.take() else {
            self.snapshot = Some((self.db.snapshot(), self.history.current().clone()));
            return Ok(());
        };
        let found = self.excuse(read_all(snapshot.iter())?)?;
        ensure!(found.is_none_or(|found| found == expected), "a snapshot has changed");
        Ok(())
    }

    /// `None` for an error that the promises allow.
    fn excuse<T>(&self, outcome: thermocline::Result<T>) -> Result<Option<T>> {
        match outcome {
            Ok(answer) => Ok(Some(answer)),
            Err(_) if self.machine.is_halted() => Ok(None),
            Err(Error::Full { .. }) if self.can_fill => Ok(None),
            Err(Error::Io { .. } | Error::Poisoned { .. } | Error::SlowTierFailing { .. })
                if self.fault().is_some() =>
            {
                Ok(None)
            }
            Err(error) => Err(error).context("an operation failed for no injected reason"),
        }
    }

    fn fault(&self) -> Option<(String, IoKind)> {
        self.machine.last_fault().filter(|_| !self.fault_is_past)
    }

    fn fast_tier_has_failed(&self) -> bool {
        matches!(self.fault(), Some((disk, IoKind::Write | IoKind::Sync)) if disk == "fast")
    }
}

/// The outer error is for a record that nobody wrote, and the inner one is the store's own.
fn read_all(records: Iter) -> Result<thermocline::Result<State>> {
    let mut state = State::new();
    for record in records {
        let (key, value) = match record {
            Ok(record) => record,
            Err(error) => return Ok(Err(error)),
        };
        let key = KeyId::parse(&key).context("a key is garbled")?;
        ensure!(
            state.last_key_value().is_none_or(|(last, _)| *last < key),
            "{key:?} is out of order"
        );
        state.insert(
            key,
            ValueId::parse(&value).with_context(|| format!("the value of {key:?} is garbled"))?,
        );
    }
    Ok(Ok(state))
}
