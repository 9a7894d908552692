//! The slow tier's superblock, which says what states of the slow tier the manifest may be in.
//!
//! A change of runs is first *prepared* here, then made in the manifest, then *committed* here.
//! So the manifest's count is always one of the label's two, and if it is not, one tier is an old
//! copy. That is checked before any space on the slow tier is taken to be free.

use super::bucket;
use super::superblock::{self, Found, Superblock};
use crate::base::wire::{Put, Reader};
use crate::base::{Medium, Name, SlowCommit, StoreId};
use crate::{Error, Result, Tier, TierProblem};

pub(crate) struct Label {
    superblock: Superblock,
    committed: SlowCommit,
    prepared: SlowCommit,
    /// False for one that was only read: a killed process may have left it unsynced.
    is_durable: bool,
    /// Torn, damaged, or still holding the claim.
    pub(super) has_flawed_slot: bool,
    /// In a bucket, of those that this opening has tried to write.
    greatest: Option<Name>,
}

impl Label {
    /// `store` is the one that the medium should belong to, if that is known.
    pub(super) fn inspect(medium: &Medium, store: Option<StoreId>) -> Result<Found> {
        match medium {
            Medium::Disk(disk) => superblock::inspect(disk),
            Medium::Bucket(objects) => bucket::inspect(objects, store),
        }
    }

    /// A disk must have been claimed.
    pub(super) fn create(medium: &Medium, store: StoreId) -> Result<Self> {
        let none = SlowCommit::default();
        let mut label = Self {
            superblock: Superblock::unwritten(store, Tier::Slow),
            committed: none,
            prepared: none,
            is_durable: true,
            has_flawed_slot: medium.disk().is_some(),
            greatest: None,
        };
        label.write(medium, none, none).map(|()| label)
    }

    /// `None` if the medium is blank. Fails unless it is that, or the slow tier of `store`.
    pub(crate) fn read(medium: &Medium, store: StoreId) -> Result<Option<Self>> {
        match Self::inspect(medium, Some(store))? {
            Found::Blank => Ok(None),
            Found::Tier(found) if found.store != store => {
                Err(medium.wrong(TierProblem::OtherStore))
            }
            Found::Tier(found) if found.tier != Tier::Slow => {
                Err(medium.wrong(TierProblem::Swapped))
            }
            Found::Tier(found) => Self::expect(medium, found).map(Some),
        }
    }

    /// Makes a medium that is blank, or has an older label of `store`, its slow tier at `commit`.
    pub(crate) fn adopt(medium: &Medium, store: StoreId, commit: SlowCommit) -> Result<()> {
        let mut label = match Self::read(medium, store)? {
            Some(label) => label,
            None => {
                medium.disk().map_or(Ok(()), superblock::claim)?;
                Self::create(medium, store)?
            }
        };
        label.has_flawed_slot = medium.disk().is_some();
        label.commit(medium, commit)
    }

    /// Leaves a bucket or a raw device with nothing that is known as the slow tier of `store`.
    pub(crate) fn erase(medium: &Medium, store: StoreId) -> Result<()> {
        match medium {
            Medium::Disk(disk) => superblock::wipe(disk),
            Medium::Bucket(objects) => bucket::erase(objects, store),
        }
    }

    pub(super) fn expect(medium: &Medium, superblock: Superblock) -> Result<Self> {
        let (path, part) = (medium.path().into(), "the superblock");
        Self::decode(superblock).ok_or(Error::Damaged { tier: Tier::Slow, path, offset: 0, part })
    }

    pub(super) fn decode(superblock: Superblock) -> Option<Self> {
        let mut reader = Reader(&superblock.body);
        let (committed, prepared) = (SlowCommit(reader.u64()?), SlowCommit(reader.u64()?));
        Some(Self {
            superblock,
            committed,
            prepared,
            is_durable: false,
            has_flawed_slot: false,
            greatest: None,
        })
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
        medium: &Medium,
        current: SlowCommit,
        next: SlowCommit,
    ) -> Result<()> {
        self.write(medium, current, next)
    }

    /// Call once the manifest with `current` is durable.
    pub(crate) fn commit(&mut self, medium: &Medium, current: SlowCommit) -> Result<()> {
        let is_current = (self.committed, self.prepared) == (current, current);
        // Two writes renew both pairs of slots.
        let writes = if self.has_flawed_slot { 2 } else { usize::from(!is_current) };
        (0..writes).try_for_each(|_| self.write(medium, current, current))?;
        self.has_flawed_slot = false;
        Ok(())
    }

    fn write(
        &mut self,
        medium: &Medium,
        committed: SlowCommit,
        prepared: SlowCommit,
    ) -> Result<()> {
        let mut body = Vec::new();
        body.put_u64(committed.0);
        body.put_u64(prepared.0);
        match medium {
            Medium::Disk(disk) => {
                if !self.is_durable {
                    disk.sync()?;
                    self.is_durable = true;
                }
                self.superblock.replace(disk, body)?;
            }
            Medium::Bucket(objects) => {
                // The name orders the labels, so the serial need only tell the first from the rest.
                let (store, serial) = (self.superblock.store, 1 + u64::from(prepared.0 > 0));
                self.superblock = Superblock { serial, body, ..self.superblock };
                let name = Name::Label { store, prepared, committed };
                let greatest = *self.greatest.insert(self.greatest.unwrap_or(name).max(name));
                bucket::publish(objects, name, greatest, &self.superblock)?;
            }
        }
        (self.committed, self.prepared) = (committed, prepared);
        Ok(())
    }
}
