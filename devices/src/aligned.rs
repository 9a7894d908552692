//! Buffers that O_DIRECT accepts.

use std::ops::{Deref, DerefMut};
use std::{fmt, io};

use memmap2::MmapMut;

/// Buffers this large are mapped, so that dropping one gives its memory back. The allocator would
/// keep it, once for each thread that ever held one, and that would break a memory budget.
const MAPPED_FROM: usize = 128 << 10;

/// A buffer whose address is a multiple of a given alignment.
pub struct AlignedBuf {
    // Padding a plain allocation keeps to the allocator's fast path, which `memalign` leaves.
    padded: Memory,
    start: usize,
    len: usize,
}

enum Memory {
    Heap(Box<[u8]>),
    Mapped(MmapMut),
}

impl AlignedBuf {
    /// Allocates `len` zero bytes at a multiple of `alignment`, a power of two. The pages of a
    /// large buffer take no memory until they are used.
    pub fn zeroed(len: usize, alignment: usize) -> Self {
        debug_assert!(alignment.is_power_of_two());
        if len == 0 {
            return Self { padded: Memory::Heap(Box::default()), start: 0, len };
        }
        let padded_len = len.saturating_add(alignment - 1);
        let (address, padded) = match (len >= MAPPED_FROM).then(|| MmapMut::map_anon(padded_len)) {
            Some(Ok(map)) => (map.as_ptr().addr(), Memory::Mapped(map)),
            _ => {
                let heap = vec![0; padded_len].into_boxed_slice();
                (heap.as_ptr().addr(), Memory::Heap(heap))
            }
        };
        Self { padded, start: address.wrapping_neg() & (alignment - 1), len }
    }
}

impl Deref for AlignedBuf {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        let padded: &[u8] = match &self.padded {
            Memory::Heap(heap) => heap,
            Memory::Mapped(map) => map,
        };
        &padded[self.start..self.start + self.len]
    }
}

impl DerefMut for AlignedBuf {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        let padded: &mut [u8] = match &mut self.padded {
            Memory::Heap(heap) => heap,
            Memory::Mapped(map) => map,
        };
        &mut padded[self.start..self.start + self.len]
    }
}

impl AsRef<[u8]> for AlignedBuf {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl fmt::Debug for AlignedBuf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AlignedBuf").field("len", &self.len).finish_non_exhaustive()
    }
}

/// Refuses a request that O_DIRECT would, so that every I/O path accepts the same requests.
pub(crate) fn check_request(offset: u64, bytes: &[u8], alignment: usize) -> io::Result<()> {
    let len = bytes.len();
    // An empty slice has no address to speak of.
    let address = if len == 0 { 0 } else { bytes.as_ptr().addr() };
    let problem = if (offset | (len | address) as u64) & (alignment as u64 - 1) != 0 {
        format!("{len} bytes at offset {offset}, address {address:#x}: not aligned to {alignment}")
    } else if offset > i64::MAX as u64 - len as u64 {
        format!("{len} bytes at offset {offset}: beyond the end of any device")
    } else {
        return Ok(());
    };
    Err(io::Error::new(io::ErrorKind::InvalidInput, problem))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buffers_are_aligned_and_zero() {
        for alignment in [1, 512, 4096, 16384] {
            for len in [1, 512, 5000, 1 << 20] {
                let buffer = AlignedBuf::zeroed(len, alignment);
                assert_eq!(buffer.as_ptr().addr() % alignment, 0);
                assert!(*buffer == vec![0; len]);
            }
            assert!(AlignedBuf::zeroed(0, alignment).is_empty());
        }
    }
}
