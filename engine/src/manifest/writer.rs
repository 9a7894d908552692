//! Committing the manifest.

use std::io;
use std::sync::Arc;

use super::contents::Manifest;
use super::journal::Root;
use super::superblock::Superblock;
use crate::fast::FastRuns;
use crate::heat::Tick;
use crate::ids::IdSource;
use crate::log::{Checkpoint, Log, LogState};
use crate::slow::SlowTier;
use crate::{Error, Result};

pub(crate) struct ManifestWriter {
    superblock: Superblock,
    ids: Arc<IdSource>,
    /// The journal, and the runs that it ends with. Each opening starts its own, which heals a
    /// damaged copy and upgrades an earlier format.
    journal: Option<(Root, Manifest)>,
}

impl ManifestWriter {
    pub(super) fn new(superblock: Superblock, ids: Arc<IdSource>) -> Self {
        Self { superblock, ids, journal: None }
    }

    /// Makes the present state of both tiers the one that recovery starts from, frees the segments
    /// that it does not need, and extends the log's plan to `plan` segments if there is room.
    /// Every extent of the slow tier's runs must be durable already.
    pub(crate) fn commit(
        &mut self,
        log: &Log,
        fast: &FastRuns,
        slow: &SlowTier,
        clock: Tick,
        plan: usize,
    ) -> Result<()> {
        let _span = tracing::debug_span!("manifest commit").entered();
        // Read under the index's lock: a record that has left the index is then surely in a run.
        let (mut checkpoint, (fast_runs, slow_runs, coverage)) =
            Checkpoint::begin(log, plan, |_| (fast.runs(), slow.runs(), fast.coverage()))?;
        let manifest = Manifest {
            log: std::mem::take(&mut checkpoint.state),
            fast: fast_runs.state(0),
            slow: slow_runs.state(slow.shape().capacity),
            coverage,
            last_id: self.ids.draw(),
            clock,
        };
        self.write(log, manifest).map_err(|error| log.disk.poisoned_by(error))?;
        checkpoint.finish(log);
        Ok(())
    }

    fn write(&mut self, log: &Log, manifest: Manifest) -> Result<()> {
        let edit = self.journal.take().map(|(root, before)| (root, manifest.encode(&before)));
        let appended = edit.filter(|(root, edit)| root.has_room(&log.disk, edit));
        let root = match &appended {
            Some((root, edit)) => root.append(&log.disk, edit)?,
            None => start_journal(log, &manifest.encode(&Manifest::default()))?,
        };
        // The manifest calls a record dead because of a later one, which must not be lost. This
        // also makes the new extents of fast runs durable.
        log.sync_all()?;
        self.superblock.replace(&log.disk, root.encode())?;
        if appended.is_none() {
            log.space.lock().replace_manifest(root.segments.clone());
        }
        self.journal = Some((root, Manifest { log: LogState::default(), ..manifest }));
        Ok(())
    }
}

fn start_journal(log: &Log, edit: &[u8]) -> Result<Root> {
    let needed = Root::segments_needed(&log.disk, log.geometry, edit.len());
    let no_room =
        || Error::io("store the manifest on", log.disk.path())(io::ErrorKind::StorageFull.into());
    let segments = log.space.lock().take_for_manifest(needed).ok_or_else(no_room)?;
    Root::write(&log.disk, log.geometry, segments, edit)
}
