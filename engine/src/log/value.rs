//! Values as the log stores them: LZ4 where that pays.

use std::borrow::Cow;

use super::{Head, Record, Role};
use crate::encoding::{Decoder, Put};
use crate::keys::Version;
use crate::layout::MAX_VALUE_LEN;

/// Shorter values seldom shrink by enough.
const MIN_COMPRESSIBLE: usize = 64;
/// Shorter ones are soon spilled into blocks, which are compressed again.
const SOON_SPILLED: usize = 128;
/// No LZ4 block expands by more.
const MAX_RATIO: usize = 256;

/// A value made ready for the log. That is most of a put's work, and needs no lock.
pub(crate) struct StoredValue<'a> {
    bytes: Cow<'a, [u8]>,
    compressed: bool,
    checksum: u32,
}

impl<'a> StoredValue<'a> {
    /// `value` must not be longer than [`MAX_VALUE_LEN`].
    pub(crate) fn new(value: &'a [u8]) -> Self {
        let bytes = compress(value).map_or(Cow::Borrowed(value), Cow::Owned);
        Self {
            compressed: matches!(bytes, Cow::Owned(_)),
            checksum: crc32fast::hash(&bytes),
            bytes,
        }
    }

    /// The same, but it spends no time on a short value while the tier `is_roomy`.
    #[inline]
    pub(crate) fn for_put(value: &'a [u8], is_roomy: bool) -> Self {
        if is_roomy && value.len() < SOON_SPILLED {
            Self::uncompressed(value)
        } else {
            Self::new(value)
        }
    }

    /// For a value of which parts will be read by themselves.
    pub(crate) fn uncompressed(value: &'a [u8]) -> Self {
        Self { bytes: value.into(), compressed: false, checksum: crc32fast::hash(value) }
    }

    /// What stands in for a value that was found damaged at `offset`.
    pub(super) fn lost(offset: u64) -> StoredValue<'static> {
        let bytes = offset.to_le_bytes().to_vec();
        StoredValue { checksum: crc32fast::hash(&bytes), bytes: bytes.into(), compressed: false }
    }

    pub(crate) fn len(&self) -> u64 {
        self.bytes.len() as u64
    }

    /// A commit of one record.
    pub(crate) fn record<'b>(&'b self, role: Role, key: &'b [u8], version: Version) -> Record<'b> {
        let (compressed, value_len) = (self.compressed, self.bytes.len() as u32);
        Record {
            head: Head { role, ends_commit: true, compressed, version, key, value_len },
            value: &self.bytes,
            value_checksum: self.checksum,
        }
    }
}

/// The value as it was given, or `None` if it does not decompress.
pub(crate) fn plain_value(stored: &[u8], compressed: bool) -> Option<Cow<'_, [u8]>> {
    if compressed { decompress(stored).map(Cow::Owned) } else { Some(stored.into()) }
}

/// `None` unless an eighth is saved.
fn compress(value: &[u8]) -> Option<Vec<u8>> {
    if value.len() < MIN_COMPRESSIBLE {
        return None;
    }
    let room = lz4_flex::block::get_maximum_output_size(value.len());
    let mut stored = Vec::with_capacity(size_of::<u64>() + room);
    stored.put_len(value.len());
    let prefix = stored.len();
    stored.resize(prefix + room, 0);
    let len = prefix + lz4_flex::block::compress_into(value, &mut stored[prefix..]).ok()?;
    stored.truncate(len);
    (len <= value.len() - value.len() / 8).then_some(stored)
}

fn decompress(stored: &[u8]) -> Option<Vec<u8>> {
    let mut reader = Decoder(stored);
    let most = stored.len().saturating_mul(MAX_RATIO).min(MAX_VALUE_LEN as usize);
    let mut value = vec![0; reader.varint().filter(|&len| len <= most)?];
    (lz4_flex::block::decompress_into(reader.0, &mut value).ok()? == value.len()).then_some(value)
}
