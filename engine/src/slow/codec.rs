//! How blocks are compressed.

use std::io::{Read, Write};

use flate2::{Compression, bufread::GzDecoder, write::GzEncoder};

/// Higher levels cost several times the time for a percent or two of space.
const GZIP_LEVEL: u32 = 4;
/// Neither format can expand by more.
const MAX_RATIO: usize = 1040;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Codec {
    /// For a block that does not compress.
    Raw = 0,
    Snappy = 1,
    Gzip = 2,
}

impl Codec {
    pub(super) fn from_code(code: u8) -> Option<Self> {
        [Self::Raw, Self::Snappy, Self::Gzip].into_iter().find(|&codec| codec as u8 == code)
    }

    /// `None` unless it saves space.
    pub(super) fn compress(self, plain: &[u8]) -> Option<Vec<u8>> {
        let compressed = match self {
            Self::Raw => return None,
            Self::Snappy => snap::raw::Encoder::new().compress_vec(plain).ok()?,
            Self::Gzip => {
                let out = Vec::with_capacity(plain.len() / 2);
                let mut encoder = GzEncoder::new(out, Compression::new(GZIP_LEVEL));
                encoder.write_all(plain).ok()?;
                encoder.finish().ok()?
            }
        };
        (compressed.len() < plain.len()).then_some(compressed)
    }

    /// `None` unless the result is `plain_len` bytes long.
    pub(super) fn decompress(self, stored: &[u8], plain_len: usize) -> Option<Vec<u8>> {
        if plain_len > stored.len().saturating_mul(MAX_RATIO) {
            return None;
        }
        let mut plain = vec![0; plain_len];
        let len = match self {
            Self::Raw => {
                plain.get_mut(..stored.len())?.copy_from_slice(stored);
                stored.len()
            }
            Self::Snappy => snap::raw::Decoder::new().decompress(stored, &mut plain).ok()?,
            Self::Gzip => GzDecoder::new(stored).read_exact(&mut plain).ok().map(|()| plain_len)?,
        };
        (len == plain_len).then_some(plain)
    }
}
