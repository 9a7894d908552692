//! Committing the manifest.

use std::io;
use std::sync::Arc;

use super::contents::{Manifest, Root};
use super::superblock::Superblock;
use crate::heat::Tick;
use crate::ids::IdSource;
use crate::log::{Checkpoint, Log};
use crate::slow::SlowTier;
use crate::{Error, Result};

pub(crate) struct ManifestWriter {
    pub(super) superblock: Superblock,
    pub(super) ids: Arc<IdSource>,
}

impl ManifestWriter {
    /// Makes the present state of both tiers the one that recovery starts from, frees the segments
    /// that it does not need, and extends the log's plan to `plan` segments if there is room.
    /// Every extent of the slow tier's runs must be durable already.
    pub(crate) fn commit(
        &mut self,
        log: &Log,
        slow: &SlowTier,
        clock: Tick,
        plan: usize,
    ) -> Result<()> {
        let _span = tracing::debug_span!("manifest commit").entered();
        // Read under the index's lock: a record that has left the index is then surely in a run.
        let (checkpoint, runs) = Checkpoint::begin(log, plan, |_| slow.runs())?;
        let manifest = Manifest {
            log: checkpoint.state.clone(),
            slow: runs.state(slow.shape().capacity),
            last_id: self.ids.draw(),
            clock,
        };
        let root =
            self.write(log, &manifest.encode()).map_err(|error| log.disk.poisoned_by(error))?;
        checkpoint.finish(log, root.segments);
        Ok(())
    }

    fn write(&mut self, log: &Log, manifest: &[u8]) -> Result<Root> {
        let needed = Root::segments_needed(&log.disk, log.geometry, manifest.len());
        let no_room = || {
            Error::io("store the manifest on", log.disk.path())(io::ErrorKind::StorageFull.into())
        };
        let segments = log.space.lock().take_for_manifest(needed).ok_or_else(no_room)?;
        let root = Root::write(&log.disk, log.geometry, segments, manifest)?;
        // The manifest calls a record dead because of a later one, which must not be lost.
        log.sync_all()?;
        self.superblock.replace(&log.disk, root.encode()).map(|()| root)
    }
}
