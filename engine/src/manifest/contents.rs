//! The manifest: all that recovery needs besides the log's tail.
//!
//! Each commit writes the whole of it, twice over, into free segments of the fast tier, and then
//! points the superblock at it.

use crate::Result;
use crate::device::Disk;
use crate::encoding::{Decoder, Put};
use crate::heat::Tick;
use crate::ids::{Offset, SegmentId};
use crate::layout::Geometry;
use crate::log::LogState;
use crate::runs::RunSetState;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Manifest {
    pub(crate) log: LogState,
    pub(crate) slow: RunSetState,
    /// An id of the epoch in which it was written.
    pub(super) last_id: u64,
    pub(crate) clock: Tick,
}

impl Manifest {
    pub(super) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        out.put_varint(self.last_id);
        out.put_varint(self.clock.get());
        self.log.encode(&mut out);
        self.slow.encode(&mut out);
        out
    }

    pub(super) fn decode(bytes: &[u8], geometry: Geometry) -> Option<Self> {
        let reader = &mut Decoder(bytes);
        let last_id = reader.varint().filter(|&id| id < u64::MAX / 2)?;
        let manifest = Self {
            last_id,
            clock: Tick::new(reader.varint()?),
            log: LogState::decode(reader, geometry)?,
            slow: RunSetState::decode(reader, last_id)?,
        };
        reader.is_empty().then_some(manifest)
    }
}

/// The body of the fast tier's superblock: where the manifest is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Root {
    pub(super) geometry: Geometry,
    pub(super) segments: Vec<SegmentId>,
    len: u64,
    /// Where the second copy starts, on a sector of its own.
    stride: u64,
    checksum: u32,
}

impl Root {
    /// The segments that a manifest of `len` bytes takes.
    pub(super) fn segments_needed(disk: &Disk, geometry: Geometry, len: usize) -> usize {
        geometry.segments_for(2 * len.next_multiple_of(disk.sector()) as u64)
    }

    /// Leaves the manifest unsynced.
    pub(super) fn write(
        disk: &Disk,
        geometry: Geometry,
        segments: Vec<SegmentId>,
        manifest: &[u8],
    ) -> Result<Self> {
        let stride = manifest.len().next_multiple_of(disk.sector());
        let mut copies = disk.buffer(2 * stride);
        copies.chunks_mut(stride).for_each(|copy| copy[..manifest.len()].copy_from_slice(manifest));
        disk.write_split(&geometry.locate(&segments, 0..copies.len() as u64), &copies)?;
        let checksum = crc32fast::hash(manifest);
        Ok(Self { geometry, segments, len: manifest.len() as u64, stride: stride as u64, checksum })
    }

    /// From whichever copy is intact.
    pub(super) fn read(&self, disk: &Disk) -> Result<Manifest> {
        disk.check_reaches(self.tier_size())?;
        self.read_copy(disk, 0)
            .or_else(|error| self.read_copy(disk, self.stride).map_err(|_| error))
    }

    #[cfg(feature = "internals")]
    pub(super) fn damaged_copies(&self, disk: &Disk) -> Vec<crate::Error> {
        [0, self.stride].into_iter().filter_map(|start| self.read_copy(disk, start).err()).collect()
    }

    fn read_copy(&self, disk: &Disk, start: u64) -> Result<Manifest> {
        let spans = self.geometry.locate(&self.segments, start..start + self.len);
        let bytes = disk.read_joined(&spans)?;
        (crc32fast::hash(&bytes) == self.checksum)
            .then(|| Manifest::decode(&bytes, self.geometry))
            .flatten()
            .filter(|Manifest { log, .. }| {
                self.segments.iter().all(|&id| id.0 < log.grown && !log.uses(id))
            })
            .ok_or_else(|| {
                disk.damaged(spans.first().map_or(Offset(0), |span| span.offset), "the manifest")
            })
    }

    /// The least size of a tier that holds the manifest.
    pub(super) fn tier_size(&self) -> u64 {
        self.geometry.tier_size(self.segments.iter().max().map_or(0, |last| last.0 as usize + 1))
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        out.put_u32(self.geometry.segment_size);
        out.put_list(&self.segments, |out, id| out.put_varint(id.0));
        out.put_varint(self.len);
        out.put_varint(self.stride);
        out.put_u32(self.checksum);
        out
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let reader = &mut Decoder(bytes);
        let is_valid = |size: &u32| {
            size.is_power_of_two() && Geometry::SEGMENT_SIZES.contains(&(*size).into())
        };
        let root = Self {
            geometry: Geometry { segment_size: reader.u32().filter(is_valid)? },
            segments: reader.list(|reader| reader.varint().map(SegmentId))?,
            len: reader.varint()?,
            stride: reader.varint()?,
            checksum: reader.u32()?,
        };
        let are_distinct = root.segments.is_sorted_by(|a, b| a < b);
        (are_distinct
            && root.stride.checked_add(root.len)? <= root.geometry.bytes(root.segments.len()))
        .then_some(root)
    }
}
