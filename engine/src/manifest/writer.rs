//! Committing the manifest.

use std::io;
use std::sync::Arc;

use super::contents::{Manifest, Root};
use super::superblock::Superblock;
use crate::base::IdSource;
use crate::fast::FastTier;
use crate::heat::Tick;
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
        fast: &FastTier,
        slow: &SlowTier,
        clock: Tick,
        plan: usize,
    ) -> Result<()> {
        let _span = tracing::debug_span!("manifest commit").entered();
        // Read under the index's lock: a record that has left the index is then surely in a run.
        let (checkpoint, runs) = fast.begin_checkpoint(plan, |_| slow.runs())?;
        let manifest = Manifest {
            fast: checkpoint.state.clone(),
            slow: runs.state(slow.shape.capacity),
            last_id: self.ids.draw(),
            clock,
        };
        let root =
            self.write(fast, &manifest.encode()).map_err(|error| fast.disk.poisoned_by(error))?;
        fast.finish_checkpoint(checkpoint, root.segments);
        Ok(())
    }

    fn write(&mut self, fast: &FastTier, manifest: &[u8]) -> Result<Root> {
        let needed = Root::segments_needed(&fast.disk, fast.geometry, manifest.len());
        let no_room = || {
            Error::io("store the manifest on", fast.disk.path())(io::ErrorKind::StorageFull.into())
        };
        let segments = fast.space.lock().take_for_manifest(needed).ok_or_else(no_room)?;
        let root = Root::write(&fast.disk, fast.geometry, segments, manifest)?;
        // The manifest calls a record dead because of a later one, which must not be lost.
        fast.sync_all()?;
        self.superblock.replace(&fast.disk, root.encode()).map(|()| root)
    }
}
