//! The slow tier's superblock, which says what states of the slow tier the manifest may be in.
//!
//! A change of runs is first *prepared* here, then made in the manifest, then *committed* here.
//! So the manifest's count is always one of the label's two, and if it is not, one tier is an old
//! copy. That is checked before any space on the slow tier is taken to be free.

use super::superblock::{self, Found, Superblock};
use super::{Owner, bucket};
use crate::device::{ObjectName, Storage};
use crate::encoding::{Decoder, Format, Put};
use crate::ids::{RunsCommit, StoreId};
use crate::{Error, Result, Tier};

pub(crate) struct Label {
    superblock: Superblock,
    committed: RunsCommit,
    prepared: RunsCommit,
    /// False for one that was only read: a killed process may have left it unsynced.
    is_durable: bool,
    /// Torn, damaged, or still holding the claim.
    pub(super) has_flawed_slot: bool,
    /// The tier has yet to be told of it.
    has_new_owner: bool,
    /// In a bucket, of those that this opening has tried to write.
    greatest: Option<ObjectName>,
}

impl Label {
    /// `store` is the one that the storage should belong to, if that is known.
    pub(super) fn inspect(storage: &Storage, store: Option<StoreId>) -> Result<Found> {
        match storage {
            Storage::Disk(disk) => superblock::inspect(disk),
            Storage::Bucket(objects) => bucket::inspect(objects, store),
        }
    }

    /// A disk must have been claimed.
    pub(super) fn create(storage: &Storage, store: StoreId) -> Result<Self> {
        let none = RunsCommit::default();
        let mut label = Self {
            superblock: Superblock::unwritten(store, Tier::Slow),
            committed: none,
            prepared: none,
            is_durable: true,
            has_flawed_slot: storage.disk().is_some(),
            has_new_owner: false,
            greatest: None,
        };
        label.write(storage, none, none).map(|()| label)
    }

    /// `None` if the storage is blank. Fails unless it is that, or the slow tier of `store`.
    #[cfg(feature = "internals")]
    pub(crate) fn read(storage: &Storage, store: StoreId) -> Result<Option<Self>> {
        match Self::inspect(storage, Some(store))? {
            Found::Blank => Ok(None),
            Found::Tier(found) if found.store != store => {
                Err(storage.wrong(crate::TierProblem::OtherStore))
            }
            Found::Tier(found) if found.tier != Tier::Slow => {
                Err(storage.wrong(crate::TierProblem::Swapped))
            }
            Found::Tier(found) => Self::expect(storage, found).map(Some),
        }
    }

    /// Makes storage that is blank, or has an older label of `store`, its slow tier at `commit`.
    #[cfg(feature = "internals")]
    pub(crate) fn adopt(storage: &Storage, store: StoreId, commit: RunsCommit) -> Result<()> {
        let mut label = match Self::read(storage, store)? {
            Some(label) => label,
            None => {
                storage.disk().map_or(Ok(()), superblock::claim)?;
                Self::create(storage, store)?
            }
        };
        label.has_flawed_slot = storage.disk().is_some();
        label.commit(storage, commit)
    }

    /// Leaves a bucket or a raw device with nothing that is known as the slow tier of `store`.
    #[cfg(feature = "internals")]
    pub(crate) fn erase(storage: &Storage, store: StoreId) -> Result<()> {
        match storage {
            Storage::Disk(disk) => superblock::wipe(disk),
            Storage::Bucket(objects) => bucket::erase(objects, store),
        }
    }

    pub(super) fn expect(storage: &Storage, superblock: Superblock) -> Result<Self> {
        let (path, part) = (storage.path().into(), "the superblock");
        Self::decode(superblock).ok_or(Error::Damaged { tier: Tier::Slow, path, offset: 0, part })
    }

    pub(super) fn decode(superblock: Superblock) -> Option<Self> {
        let mut reader = Decoder(&superblock.body);
        let (committed, prepared) = (RunsCommit(reader.u64()?), RunsCommit(reader.u64()?));
        Some(Self {
            superblock,
            committed,
            prepared,
            is_durable: false,
            has_flawed_slot: false,
            has_new_owner: false,
            greatest: None,
        })
    }

    #[cfg(feature = "internals")]
    pub(crate) fn owner(&self) -> Option<&Owner> {
        self.superblock.owner.as_ref()
    }

    /// It is stored with the next change, or the next [`commit`](Self::commit).
    pub(super) fn set_owner(&mut self, owner: Owner) {
        self.has_new_owner |= self.superblock.owner.as_ref() != Some(&owner);
        self.superblock.owner = Some(owner);
    }

    /// Whether this is the first label, which a creation that was cut short also leaves.
    pub(super) fn is_first(&self) -> bool {
        self.superblock.serial == 1
    }

    /// The tier that is an old copy, given the manifest's count.
    pub(super) fn outdated_tier(&self, manifest: RunsCommit) -> Option<Tier> {
        match manifest {
            _ if manifest == self.committed || manifest == self.prepared => None,
            _ if manifest < self.committed => Some(Tier::Fast),
            _ => Some(Tier::Slow),
        }
    }

    /// Its sync also makes the new extents durable.
    pub(crate) fn prepare(
        &mut self,
        storage: &Storage,
        current: RunsCommit,
        next: RunsCommit,
    ) -> Result<()> {
        self.write(storage, current, next)
    }

    /// Call once the manifest with `current` is durable.
    pub(crate) fn commit(&mut self, storage: &Storage, current: RunsCommit) -> Result<()> {
        let is_current =
            (self.committed, self.prepared) == (current, current) && !self.has_new_owner;
        // Two writes renew both pairs of slots.
        let writes = if self.has_flawed_slot { 2 } else { usize::from(!is_current) };
        (0..writes).try_for_each(|_| self.write(storage, current, current))?;
        self.has_flawed_slot = false;
        Ok(())
    }

    fn write(
        &mut self,
        storage: &Storage,
        committed: RunsCommit,
        prepared: RunsCommit,
    ) -> Result<()> {
        let mut body = Vec::new();
        body.put_u64(committed.0);
        body.put_u64(prepared.0);
        match storage {
            Storage::Disk(disk) => {
                if !self.is_durable {
                    disk.sync()?;
                    self.is_durable = true;
                }
                self.superblock.replace(disk, body)?;
            }
            Storage::Bucket(objects) => {
                // The name orders the labels, so the serial need only tell the first from the rest.
                let (store, serial) = (self.superblock.store, 1 + u64::from(prepared.0 > 0));
                self.superblock =
                    Superblock { serial, body, format: Format::CURRENT, ..self.superblock.clone() };
                let name = ObjectName::Label { store, prepared, committed };
                let greatest = *self.greatest.insert(self.greatest.unwrap_or(name).max(name));
                bucket::publish(objects, name, greatest, &self.superblock)?;
            }
        }
        (self.committed, self.prepared) = (committed, prepared);
        self.has_new_owner = false;
        Ok(())
    }
}
