//! The superblocks at the start of each tier: the only bytes that are ever overwritten in place.
//!
//! There are two pairs of slots. A commit writes the same superblock to both slots of the pair
//! that holds the older one. So a torn write leaves the other pair, and damage leaves a twin.

use std::io::ErrorKind;
use std::path::Path;

use super::Owner;
use crate::device::{Disk, HEADER_LEN, Span};
use crate::encoding::{Decoder, Format, Put};
use crate::ids::{Offset, StoreId};
use crate::{Error, Result, Tier, TierProblem};

const FORMAT_VERSION: u32 = Format::CURRENT as u32;
pub(super) const SLOT_LEN: usize = HEADER_LEN as usize / 4;
const MAGIC: &[u8; 16] = b"thermocline tier";
/// Written first when a store is created, so that a tier left by a creation that was cut short
/// can be told from somebody else's data. The second superblock replaces it.
const CLAIM: &[u8] = b"Claimed for a new Thermocline store.\n";
/// How much of a raw device must be zero for it to count as blank. Of a file, all must be.
const BLANK_LEN: u64 = 1 << 20;

/// Added to the byte that names the tier.
const HAS_OWNER: u8 = 0x80;

/// The largest sector with which no two slots share one.
pub(super) const MAX_SECTOR: usize = SLOT_LEN;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Superblock {
    pub(super) store: StoreId,
    pub(super) tier: Tier,
    /// Counts the superblocks written to the tier, from 1.
    pub(super) serial: u64,
    /// `None` until a store with a directory has written the tier in format 2.
    pub(super) owner: Option<Owner>,
    pub(super) body: Vec<u8>,
    pub(super) format: Format,
}

/// What a device holds.
pub(super) enum Found {
    /// Nothing, or only the claim.
    Blank,
    Tier(Superblock),
}

impl Superblock {
    /// The superblock before a tier's first.
    pub(super) fn unwritten(store: StoreId, tier: Tier) -> Self {
        Self { store, tier, serial: 0, owner: None, body: Vec::new(), format: Format::CURRENT }
    }

    /// Durably replaces this superblock with one that has `body`. This one must be durable.
    /// After an error either may be in force, and the call may be repeated.
    pub(super) fn replace(&mut self, disk: &Disk, body: Vec<u8>) -> Result<()> {
        let (serial, owner) = (self.serial.wrapping_add(1), self.owner.clone());
        let next = Self { serial, owner, body, format: Format::CURRENT, ..*self };
        let encoded = next.encode();
        let mut pair = disk.buffer(2 * SLOT_LEN);
        for slot in pair.chunks_mut(SLOT_LEN) {
            let room = slot.get_mut(..encoded.len());
            room.ok_or_else(|| disk.damaged(Offset(0), "an oversized superblock"))?
                .copy_from_slice(&encoded);
        }
        let failed_syncs = disk.failed_syncs();
        disk.write(Offset(next.serial % 2 * pair.len() as u64), &pair)?;
        disk.sync_since(failed_syncs)?;
        *self = next;
        Ok(())
    }

    /// The envelope (magic, version, contents, checksum) is the same in every format version.
    pub(super) fn encode(&self) -> Vec<u8> {
        let mut contents = self.store.0.to_le_bytes().to_vec();
        let flags = if self.owner.is_some() { HAS_OWNER } else { 0 };
        contents.put_u8(u8::from(self.tier == Tier::Slow) | flags);
        contents.put_u64(self.serial);
        self.owner.iter().for_each(|owner| owner.encode(&mut contents));
        contents.put_bytes(&self.body);
        let mut slot = MAGIC.to_vec();
        slot.put_u32(self.format as u32);
        slot.put_string(&contents);
        slot.put_u32(crc32fast::hash(&slot));
        slot
    }

    fn decode(version: u32, contents: &[u8]) -> Option<Self> {
        let mut reader = Decoder(contents);
        let (store, kind) = (StoreId(u128::from_le_bytes(reader.array()?)), reader.u8()?);
        Some(Self {
            store,
            tier: *[Tier::Fast, Tier::Slow].get(usize::from(kind & !HAS_OWNER))?,
            serial: reader.u64()?,
            owner: if kind & HAS_OWNER == 0 { None } else { Some(Owner::decode(&mut reader)?) },
            body: reader.0.to_vec(),
            format: if version < Format::Two as u32 { Format::One } else { Format::Two },
        })
    }
}

/// The version that a slot with the magic claims, and its contents if the checksum holds.
fn open_envelope(slot: &[u8]) -> Option<(u32, Option<&[u8]>)> {
    let mut reader = Decoder(slot.strip_prefix(MAGIC)?);
    let version = reader.u32()?;
    let contents = reader.string();
    let checked = &slot[..slot.len() - reader.0.len()];
    Some((version, contents.filter(|_| reader.u32() == Some(crc32fast::hash(checked)))))
}

/// Fails if the device holds anything but a tier that this build can read, or nothing.
pub(super) fn inspect(disk: &Disk) -> Result<Found> {
    let size = disk.size()?;
    let readable = size - size % disk.info().alignment as u64;
    let header = disk.read(Span { offset: Offset(0), len: readable.min(HEADER_LEN) })?;
    match newest_in(&header, disk.path())? {
        Some(_) if size < HEADER_LEN => Err(disk.wrong(TierProblem::Truncated)),
        Some(superblock) => Ok(Found::Tier(superblock)),
        None if header.starts_with(CLAIM) => Ok(Found::Blank),
        None if header.chunks(SLOT_LEN).any(|slot| open_envelope(slot).is_some()) => {
            Err(disk.damaged(Offset(0), "every superblock"))
        }
        None if readable == size && is_blank(disk, size)? => Ok(Found::Blank),
        None => Err(Error::ForeignData { path: disk.path().into() }),
    }
}

/// Of the intact superblocks in `slots`. Fails if they are of a later format.
pub(super) fn newest_in(slots: &[u8], path: &Path) -> Result<Option<Superblock>> {
    let envelopes: Vec<_> = slots.chunks(SLOT_LEN).filter_map(open_envelope).collect();
    let any_intact = envelopes.iter().any(|(_, contents)| contents.is_some());
    let credible = envelopes.iter().filter(|(_, contents)| contents.is_some() || !any_intact);
    if let Some(found) =
        credible.map(|(version, _)| *version).max().filter(|&found| found > FORMAT_VERSION)
        && (any_intact || !slots.starts_with(CLAIM))
    {
        return Err(Error::FutureFormat { path: path.into(), found, supported: FORMAT_VERSION });
    }
    let superblocks =
        envelopes.iter().filter_map(|&(version, contents)| Superblock::decode(version, contents?));
    Ok(superblocks.max_by_key(|superblock| superblock.serial))
}

/// The slots of a tier that hold no intact superblock.
pub(super) fn flawed_slots(disk: &Disk) -> Result<Vec<Offset>> {
    let header = disk.read(Span { offset: Offset(0), len: HEADER_LEN })?;
    let slots = (0..).step_by(SLOT_LEN).map(Offset).zip(header.chunks(SLOT_LEN));
    let is_flawed = |slot| open_envelope(slot).is_none_or(|(_, contents)| contents.is_none());
    Ok(slots.filter(|(_, slot)| is_flawed(slot)).map(|(offset, _)| offset).collect())
}

/// All zero, but for what a torn write may have left of the claim.
fn is_blank(disk: &Disk, size: u64) -> Result<bool> {
    let end = if disk.info().fixed_size { size.min(BLANK_LEN) } else { size };
    for start in (0..end).step_by(BLANK_LEN as usize) {
        let bytes = disk.read(Span { offset: Offset(start), len: BLANK_LEN.min(end - start) })?;
        let (front, rest) =
            bytes.split_at(if start == 0 { CLAIM.len().min(bytes.len()) } else { 0 });
        if front.iter().zip(CLAIM).any(|(byte, claim)| *byte != 0 && byte != claim)
            || rest.iter().fold(0, |any, byte| any | byte) != 0
        {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Makes a raw device count as blank again.
#[cfg(feature = "internals")]
pub(super) fn wipe(disk: &Disk) -> Result<()> {
    disk.write(Offset(0), &disk.buffer(BLANK_LEN.min(disk.size()?) as usize))?;
    disk.sync()
}

pub(super) fn reserve(disk: &Disk, size: u64) -> Result<()> {
    let no_room = || Error::io("create a store on", disk.path())(ErrorKind::StorageFull.into());
    disk.grow(size)?.then_some(()).ok_or_else(no_room)
}

/// Durably marks a blank device as ours.
pub(super) fn claim(disk: &Disk) -> Result<()> {
    reserve(disk, HEADER_LEN)?;
    let mut sector = disk.buffer(CLAIM.len());
    if !disk.read(Span { offset: Offset(0), len: CLAIM.len() as u64 })?.starts_with(CLAIM) {
        sector[..CLAIM.len()].copy_from_slice(CLAIM);
        disk.write(Offset(0), &sector)?;
    }
    disk.sync()
}
