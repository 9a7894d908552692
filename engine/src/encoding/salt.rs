//! Checksums that hold in one place only.

use crate::ids::StoreId;

/// Ties a checksum to one store and to one use of a segment or an extent, so that bytes left by
/// an earlier use or an earlier store never pass for current ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Salt(pub(crate) u32);

impl Salt {
    pub(crate) fn new(store: StoreId, unique_id: u64) -> Self {
        Self(xxhash_rust::xxh3::xxh3_64_with_seed(&store.0.to_le_bytes(), unique_id) as u32)
    }

    /// The CRC-32 of `bytes` that lie `offset` bytes into the segment or extent.
    pub(crate) fn checksum(self, offset: u64, bytes: &[u8]) -> u32 {
        let mut hasher = crc32fast::Hasher::new_with_initial(self.0 ^ offset as u32);
        hasher.update(bytes);
        hasher.finalize()
    }

    /// Fills in the first four bytes of `frame` with the checksum of the rest.
    pub(crate) fn sign(self, offset: u64, frame: &mut [u8]) {
        let (checksum, body) = frame.split_at_mut(4);
        checksum.copy_from_slice(&self.checksum(offset, body).to_le_bytes());
    }

    /// What follows the checksum of a signed frame, if it is intact.
    pub(crate) fn verify(self, offset: u64, frame: &[u8]) -> Option<&[u8]> {
        let (checksum, body) = frame.split_first_chunk()?;
        (u32::from_le_bytes(*checksum) == self.checksum(offset, body)).then_some(body)
    }
}
