//! Where the manifest is stored: two copies of a journal of edits, in segments of the fast tier.
//!
//! ```text
//! frame: chained checksum | length | padded length | edit | zeros to the end of the sector
//! ```
//!
//! The first edit has everything. A commit appends another to both copies, and then moves the end
//! that the superblock records. When one no longer fits, a new journal starts in other segments.
//!
//! In format 1, a copy is one edit with no frame.

use super::contents::Manifest;
use crate::Result;
use crate::device::{Chunk, Disk};
use crate::encoding::{Decoder, Format, Put};
use crate::ids::{Offset, SegmentId};
use crate::layout::Geometry;
use crate::runs::Codec;

const FRAME_HEADER_LEN: usize = 12;

/// The body of the fast tier's superblock.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Root {
    pub(super) geometry: Geometry,
    pub(super) segments: Vec<SegmentId>,
    /// Of each copy.
    len: u64,
    /// Where the second copy starts, on a sector of its own.
    stride: u64,
    /// Of the last frame. Each starts from that of the one before.
    checksum: u32,
    format: Format,
}

impl Root {
    /// The segments that a journal which starts with an edit of `len` bytes takes.
    pub(super) fn segments_needed(disk: &Disk, geometry: Geometry, len: usize) -> usize {
        geometry.segments_for(2 * (FRAME_HEADER_LEN + len).next_multiple_of(disk.sector()) as u64)
    }

    /// Starts a journal in the [segments needed](Self::segments_needed), or more. It is left unsynced.
    pub(super) fn write(
        disk: &Disk,
        geometry: Geometry,
        segments: Vec<SegmentId>,
        edit: &[u8],
    ) -> Result<Self> {
        let stride = geometry.bytes(segments.len()) / 2;
        Self { geometry, segments, len: 0, stride, checksum: 0, format: Format::CURRENT }
            .append(disk, edit)
    }

    pub(super) fn has_room(&self, disk: &Disk, edit: &[u8]) -> bool {
        self.len + (FRAME_HEADER_LEN + edit.len()).next_multiple_of(disk.sector()) as u64
            <= self.stride
    }

    /// For a journal that this opening has started, and that [has room](Self::has_room). It writes no
    /// sector that this root covers, and leaves the edit unsynced.
    pub(super) fn append(&self, disk: &Disk, edit: &[u8]) -> Result<Self> {
        let mut sectors = disk.buffer(FRAME_HEADER_LEN + edit.len());
        let mut frame = vec![0; size_of::<u32>()];
        frame.put_u32(edit.len() as u32);
        frame.put_u32(sectors.len() as u32);
        frame.put_bytes(edit);
        let checksum = chained(self.checksum, &frame[size_of::<u32>()..]);
        frame[..size_of::<u32>()].copy_from_slice(&checksum.to_le_bytes());
        sectors[..frame.len()].copy_from_slice(&frame);
        let len = self.len + sectors.len() as u64;
        for copy in [0, self.stride] {
            disk.write_split(
                &self.geometry.locate(&self.segments, copy + self.len..copy + len),
                &sectors,
            )?;
        }
        Ok(Self { len, checksum, ..self.clone() })
    }

    /// Takes each edit from whichever copy has it intact.
    pub(super) fn read(&self, disk: &Disk) -> Result<Manifest> {
        let manifest = self.read_either_copy(disk)?;
        Codec::check_all(manifest.slow.codecs(), disk.path())?;
        Ok(manifest)
    }

    fn read_either_copy(&self, disk: &Disk) -> Result<Manifest> {
        disk.check_reaches(self.tier_size())?;
        let first = self.read_copy(disk, 0);
        let from_first = first.as_ref().ok().and_then(|copy| self.replay(&[copy]).ok());
        if let Some(manifest) = from_first {
            return Ok(manifest);
        }
        let copies = [first, self.read_copy(disk, self.stride)];
        // A write that the disk lost can leave an earlier journal's frames, which are intact too. So
        // the second copy is tried first, and then the first.
        let mut readable = Vec::from_iter(copies.iter().flatten().rev());
        let replayed = self.replay(&readable).or_else(|_| {
            readable.reverse();
            self.replay(&readable)
        });
        replayed.or_else(|at| {
            copies.into_iter().try_for_each(|it| it.map(drop)).and(Err(self.damaged(disk, at)))
        })
    }

    #[cfg(feature = "internals")]
    pub(super) fn damaged_copies(&self, disk: &Disk) -> Vec<crate::Error> {
        let verify = |start| {
            self.replay(&[&self.read_copy(disk, start)?])
                .map_err(|at| self.damaged(disk, start + at))
        };
        [0, self.stride].into_iter().filter_map(|start| verify(start).err()).collect()
    }

    fn read_copy(&self, disk: &Disk, start: u64) -> Result<Chunk> {
        disk.read_joined(&self.geometry.locate(&self.segments, start..start + self.len))
    }

    /// The error is the offset in the copies of what none has intact.
    fn replay(&self, copies: &[&Chunk]) -> Result<Manifest, u64> {
        let (mut manifest, mut at, mut checksum) = (Manifest::default(), 0, 0);
        while at < self.len {
            let frame = copies.iter().find_map(|copy| self.frame(&copy[at as usize..], checksum));
            let (edit, len, next) = frame.ok_or(at)?;
            manifest = manifest.apply(edit, self.geometry, self.format).ok_or(at)?;
            (at, checksum) = (at + len as u64, next);
        }
        let is_sound =
            at > 0 && checksum == self.checksum && manifest.is_sound(self.geometry, &self.segments);
        is_sound.then_some(manifest).ok_or(0)
    }

    /// The edit of the frame that starts `bytes`, the frame's length and its checksum.
    fn frame<'a>(&self, bytes: &'a [u8], before: u32) -> Option<(&'a [u8], usize, u32)> {
        if self.format == Format::One {
            return (crc32fast::hash(bytes) == self.checksum).then_some((
                bytes,
                bytes.len(),
                self.checksum,
            ));
        }
        let mut reader = Decoder(bytes);
        let (checksum, len, padded) =
            (reader.u32()?, reader.u32()? as usize, reader.u32()? as usize);
        let (edit, end) = (reader.bytes(len)?, FRAME_HEADER_LEN + len);
        let is_intact = chained(before, &bytes[size_of::<u32>()..end]) == checksum;
        (is_intact && (end..=bytes.len()).contains(&padded)).then_some((edit, padded, checksum))
    }

    fn damaged(&self, disk: &Disk, at: u64) -> crate::Error {
        let spans = self.geometry.locate(&self.segments, at..at + 1);
        disk.damaged(spans.first().map_or(Offset(0), |span| span.offset), "the manifest")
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

    pub(super) fn decode(bytes: &[u8], format: Format) -> Option<Self> {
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
            format,
        };
        let are_distinct = root.segments.is_sorted_by(|a, b| a < b);
        (are_distinct
            && root.stride.checked_add(root.len)? <= root.geometry.bytes(root.segments.len()))
        .then_some(root)
    }
}

fn chained(before: u32, bytes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(before);
    hasher.update(bytes);
    hasher.finalize()
}

#[cfg(test)]
mod tests {
    use thermocline_devices::sim::Machine;

    use super::*;
    use crate::Tier;

    #[test]
    fn either_copy_is_enough_when_the_other_still_has_an_earlier_journal() {
        let geometry = Geometry { segment_size: 16 << 10 };
        let start = geometry.span(SegmentId(0)).offset.0 as usize;
        for lost in [start..start + 4096, start + 8192..start + 12_288] {
            let machine = Machine::new(0, 4096);
            let disk = Disk::new(machine.disk("fast"), Tier::Fast, true);
            assert!(disk.grow(geometry.tier_size(1)).unwrap());
            let write = |last_id| {
                let mut manifest = Manifest { last_id, ..Manifest::default() };
                manifest.log.grown = 1;
                let edit = manifest.encode(&Manifest::default());
                (Root::write(&disk, geometry, vec![SegmentId(0)], &edit).unwrap(), manifest)
            };
            write(1);
            let earlier = machine.contents("fast");
            let (root, manifest) = write(2);
            let mut contents = machine.contents("fast");
            contents[lost.clone()].copy_from_slice(&earlier[lost]);
            machine.set_contents("fast", contents);
            assert_eq!(root.read(&disk).unwrap(), manifest);
        }
    }
}
