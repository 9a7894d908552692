//! Finding room for a write, by having the writer help migration when that is behind.

use std::time::Duration;

use super::levels::{DELETE_RESERVE, Levels};
use super::merging::Outlook;
use crate::fast::LogWriter;
use crate::slow::Urgency;
use crate::store::Store;
use crate::{Error, FullCause, Result};

/// How long a writer waits for the migrator, before it looks for room again.
const LOOK_AGAIN: Duration = Duration::from_millis(2);
/// How long a writer waits for readers to leave space that is otherwise free.
const READER_WAIT: (u32, Duration) = (200, Duration::from_millis(1));

/// What must be planned for the log before something is appended.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Need {
    segments: usize,
    /// How full the index may be, in eighths of its limit.
    index_eighths: u64,
}

impl Need {
    pub(crate) fn new(segments: usize, has_puts: bool) -> Self {
        match has_puts {
            true => Self { segments: segments + DELETE_RESERVE, index_eighths: 8 },
            false => Self { segments, index_eighths: 9 },
        }
    }

    /// For what can be done without.
    pub(super) fn optional(segments: usize) -> Self {
        Self::new(segments, true)
    }

    pub(super) fn for_note(segments: usize) -> Self {
        Self { index_eighths: u64::MAX, ..Self::optional(segments) }
    }
}

/// What a writer has already tried, in one wait.
#[derive(Default)]
pub(super) struct Tried {
    asking_again: bool,
    reader_waits: u32,
}

impl Store {
    pub(crate) fn has_room(&self, log: &LogWriter<'_>, need: Need) -> bool {
        log.planned() >= need.segments
            && self.index_has_room(self.index_memory(&self.fast.index.read()), need)
    }

    /// Does whatever background work stands between a writer and its room, or says why none can.
    pub(crate) fn make_room(&self, need: Need) -> Result<()> {
        let usable = self.levels().usable;
        if need.segments > usable && !self.fast.space.lock().is_blocked() {
            let (len, limit) = (self.fast.geometry.bytes(need.segments), self.budget.max_write);
            return Err(Error::WriteTooLarge { len, limit });
        }
        let (mut tried, mut has_stalled) = (Tried::default(), false);
        loop {
            self.fast.disk.check_writable()?;
            let levels = self.levels();
            let index_has_room = self.index_has_room(levels.live.memory, need);
            if index_has_room && levels.planned >= need.segments {
                self.wakers.wake_all();
                return Ok(());
            }
            if self.extend_plan(&levels, need)? {
                continue;
            }
            if !std::mem::replace(&mut has_stalled, true) {
                self.counters.stalls.add(1);
                tracing::warn!(
                    segments = need.segments,
                    index_has_room,
                    "a write is waiting for migration"
                );
            }
            if !self.help_migration(need, &mut tried)? {
                return Err(self.why_full());
            }
        }
    }

    /// Commits a checkpoint, if that alone would give the log the segments that it needs.
    pub(super) fn extend_plan(&self, levels: &Levels, need: Need) -> Result<bool> {
        let would_do =
            levels.planned < need.segments && levels.planned + levels.spare >= need.segments;
        if would_do {
            self.checkpoint(need.segments)?;
        }
        Ok(would_do)
    }

    /// Returns false once nothing is left to try.
    fn help_migration(&self, need: Need, tried: &mut Tried) -> Result<bool> {
        // Room can come in the middle of a long step, which may then wait for the slow tier.
        let Some(mut migrator) = self.migration.migrator.try_lock_for(LOOK_AGAIN) else {
            return Ok(true);
        };
        // A checkpoint under way holds segments that count nowhere until it ends.
        self.wait_for_checkpoint();
        let (outlook, was_resting) = (self.outlook(), self.migration.health.is_resting());
        let has_room = |levels: Levels| {
            levels.planned + levels.spare >= need.segments
                && self.index_has_room(levels.live.memory, need)
        };
        let unless_slow_tier = |stepped: Result<bool>| match stepped {
            Err(_) if self.migration.health.is_resting() => Ok(true),
            stepped => stepped,
        };
        if has_room(self.levels())
            || unless_slow_tier(self.migrator_step(&mut migrator, Urgency::OutOfSpace))?
            || self.seal_dead_segment()?
            || unless_slow_tier(self.merge_step(Urgency::OutOfSpace))?
        {
            return Ok(true);
        }
        if !std::mem::replace(&mut tried.asking_again, true) {
            match self.waits_for_a_probe() && self.migration.health.is_resting() {
                true => self.wakers.merger.wake(),
                false => self.migration.health.clear(),
            }
            self.snapshots.clock.confirm();
            migrator.cleaner.unreadable.clear();
            self.fast.space.lock().retry_growth(&self.fast.disk)?;
            return unless_slow_tier(self.retry_slow_growth());
        }
        let has_recovered = was_resting && !self.migration.health.is_resting();
        if has_recovered || self.outlook() != outlook || self.wait_for_readers(tried) {
            return Ok(true);
        }
        self.wait_for_checkpoint();
        Ok(has_room(self.levels()))
    }

    /// Waits a moment, if some space is free but for whoever is still reading it.
    fn wait_for_readers(&self, tried: &mut Tried) -> bool {
        let is_lingering = self.slow.used() > self.slow.runs().sum(|extent| extent.size())
            || self.fast.index.read().segments.has_lingering_reader();
        // Without threads, the only reader that there can be is the caller.
        let is_worth_waiting =
            is_lingering && self.wakers.has_threads && tried.reader_waits < READER_WAIT.0;
        if is_worth_waiting {
            tried.reader_waits += 1;
            std::thread::sleep(READER_WAIT.1);
        }
        is_worth_waiting
    }

    /// If nothing in the log's open segment is live any more, sealing it frees it.
    fn seal_dead_segment(&self) -> Result<bool> {
        let mut log = self.fast.log();
        let is_dead = self
            .fast
            .index
            .read()
            .segments
            .iter()
            .any(|usage| !usage.is_sealed() && usage.live_bytes == 0);
        if is_dead { log.seal().map(|()| true) } else { Ok(false) }
    }

    /// Takes a step toward more room than there was with `outlook`. Returns false if there is none.
    pub(super) fn find_slow_space(&self, outlook: Outlook, tried: &mut Tried) -> Result<bool> {
        self.snapshots.clock.confirm();
        if self.merge_step(Urgency::OutOfSpace)? {
            return Ok(true);
        }
        self.migration.health.check()?;
        self.retry_slow_growth()?;
        Ok(self.outlook() != outlook || self.wait_for_readers(tried))
    }

    fn retry_slow_growth(&self) -> Result<bool> {
        self.slow.retry_growth().map(|()| true).map_err(|error| self.migration.health.failed(error))
    }

    pub(crate) fn why_full(&self) -> Error {
        if let Some(cause) = self.migration.health.failure() {
            return Error::SlowTierFailing { cause };
        }
        let fast_is_blocked = self.fast.space.lock().is_blocked();
        let cause = match () {
            () if fast_is_blocked || self.slow.is_blocked() => FullCause::Filesystem,
            () if self.snapshots.oldest().is_some() => FullCause::Snapshots,
            () if self.levels().live.memory >= self.budget.index => FullCause::Memory,
            () => FullCause::Tiers,
        };
        self.full(cause)
    }

    pub(crate) fn full(&self, cause: FullCause) -> Error {
        Error::Full { path: self.directory.clone(), cause }
    }

    fn index_has_room(&self, memory: u64, need: Need) -> bool {
        memory < (self.budget.index / 8).saturating_mul(need.index_eighths)
    }
}
