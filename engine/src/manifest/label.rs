//! The slow tier's superblock, which says what states of the slow tier the manifest may be in.
//!
//! A change of runs is first *prepared* here, then made in the manifest, then *committed* here.
//! So the manifest's count is always one of the label's two, and if it is not, one tier is an old
//! copy. That is checked before any space on the slow tier is taken to be free.

use super::superblock::Superblock;
use crate::base::wire::{Put, Reader};
use crate::base::{Disk, SlowCommit};
use crate::{Result, Tier};

pub(crate) struct Label {
    superblock: Superblock,
    committed: SlowCommit,
    prepared: SlowCommit,
    /// False for one that was only read: a killed process may have left it unsynced.
    is_durable: bool,
    /// Torn, damaged, or still holding the claim.
    pub(super) has_flawed_slot: bool,
}

impl Label {
    pub(super) fn create(disk: &Disk, superblock: Superblock) -> Result<Self> {
        let none = SlowCommit::default();
        let mut label = Self {
            superblock,
            committed: none,
            prepared: none,
            is_durable: true,
            has_flawed_slot: true,
        };
        label.write(disk, none, none).map(|()| label)
    }

    pub(super) fn decode(superblock: Superblock) -> Option<Self> {
        let mut reader = Reader(&superblock.body);
        let (committed, prepared) = (SlowCommit(reader.u64()?), SlowCommit(reader.u64()?));
        Some(Self { superblock, committed, prepared, is_durable: false, has_flawed_slot: false })
    }

    /// Whether this is the first label, which a creation that was cut short also leaves.
    pub(super) fn is_first(&self) -> bool {
        self.superblock.serial == 1
    }

    /// The tier that is an old copy, given the manifest's count.
    pub(super) fn outdated_tier(&self, manifest: SlowCommit) -> Option<Tier> {
        match manifest {
            _ if manifest == self.committed || manifest == self.prepared => None,
            _ if manifest < self.committed => Some(Tier::Fast),
            _ => Some(Tier::Slow),
        }
    }

    /// Its sync also makes the new extents durable.
    pub(crate) fn prepare(
        &mut self,
        disk: &Disk,
        current: SlowCommit,
        next: SlowCommit,
    ) -> Result<()> {
        self.write(disk, current, next)
    }

    /// Call once the manifest with `current` is durable.
    pub(crate) fn commit(&mut self, disk: &Disk, current: SlowCommit) -> Result<()> {
        let is_current = (self.committed, self.prepared) == (current, current);
        // Two writes renew both pairs of slots.
        let writes = if self.has_flawed_slot { 2 } else { usize::from(!is_current) };
        (0..writes).try_for_each(|_| self.write(disk, current, current))?;
        self.has_flawed_slot = false;
        Ok(())
    }

    fn write(&mut self, disk: &Disk, committed: SlowCommit, prepared: SlowCommit) -> Result<()> {
        if !self.is_durable {
            disk.sync()?;
            self.is_durable = true;
        }
        let mut body = Vec::new();
        body.put_u64(committed.0);
        body.put_u64(prepared.0);
        self.superblock.replace(disk, body)?;
        (self.committed, self.prepared) = (committed, prepared);
        Ok(())
    }
}
