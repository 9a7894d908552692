//! How blocks are compressed.

use std::path::Path;
use std::sync::Mutex;

use flate2::{Compress, Compression, Decompress, FlushCompress, FlushDecompress, Status};

use crate::encoding::Put;
use crate::{Error, Result};

/// Each higher level costs a sixth more time or worse, for a percent of space.
const GZIP_LEVEL: u32 = 3;
#[cfg(feature = "zstd")]
const ZSTD_LEVEL: i32 = 3;
/// The magic, DEFLATE, no flags, no time and no operating system.
const GZIP_HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff];
const GZIP_TRAILER_LEN: usize = 8;
/// No format but Zstandard can expand by more, and its blocks are padded so that they do not.
const MAX_RATIO: usize = 1040;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Codec {
    /// For a block that does not compress.
    Raw = 0,
    Snappy = 1,
    Gzip = 2,
    Lz4 = 3,
    /// Every build knows its code, so that one without the feature can say what it lacks.
    Zstd = 4,
}

impl Codec {
    pub(super) fn from_code(code: u8) -> Option<Self> {
        [Self::Raw, Self::Snappy, Self::Gzip, Self::Lz4, Self::Zstd]
            .into_iter()
            .find(|&codec| codec as u8 == code)
    }

    /// Whether this build can read it.
    pub(super) fn is_supported(self) -> bool {
        self != Self::Zstd || cfg!(feature = "zstd")
    }

    /// For those of the store at `path`. Blocks that this build cannot decode would be taken for damaged ones.
    pub(crate) fn check_all(mut codecs: impl Iterator<Item = Self>, path: &Path) -> Result<()> {
        codecs.all(Self::is_supported).then_some(()).ok_or_else(|| {
            Error::invalid_options(format!(
                "the store of {} has runs in Zstandard; build with the `zstd` feature to open it",
                path.display()
            ))
        })
    }

    /// Whether it is one that runs are recompressed with: slow to write, and tight.
    pub(crate) fn is_dense(self) -> bool {
        matches!(self, Self::Gzip | Self::Zstd)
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
            Self::Gzip => gunzip(stored, &mut plain)?,
            Self::Lz4 => lz4_flex::block::decompress_into(stored, &mut plain).ok()?,
            #[cfg(feature = "zstd")]
            Self::Zstd => unzstd(stored, &mut plain)?,
            #[cfg(not(feature = "zstd"))]
            Self::Zstd => return None,
        };
        (len == plain_len).then_some(plain)
    }
}

/// Keeps its codec's tables from block to block. Making DEFLATE's anew is slow, and their aligned
/// allocations fragment the heap by tens of megabytes.
pub(super) enum Compressor {
    None,
    Snappy(Box<snap::raw::Encoder>),
    Gzip(Compress),
    Lz4,
    #[cfg(feature = "zstd")]
    Zstd(zstd::bulk::Compressor<'static>),
}

impl Compressor {
    pub(super) fn new(codec: Codec) -> Self {
        match codec {
            Codec::Raw => Self::None,
            Codec::Lz4 => Self::Lz4,
            Codec::Snappy => Self::Snappy(Box::new(snap::raw::Encoder::new())),
            Codec::Gzip => Self::Gzip(Compress::new(Compression::new(GZIP_LEVEL), false)),
            #[cfg(feature = "zstd")]
            Codec::Zstd => zstd::bulk::Compressor::new(ZSTD_LEVEL).map_or(Self::None, Self::Zstd),
            #[cfg(not(feature = "zstd"))]
            Codec::Zstd => Self::None,
        }
    }

    /// `None` unless it saves space.
    pub(super) fn compress(&mut self, plain: &[u8]) -> Option<(Codec, Vec<u8>)> {
        let compressed = match self {
            Self::None => return None,
            Self::Lz4 => (Codec::Lz4, lz4_flex::block::compress(plain)),
            Self::Snappy(encoder) => (Codec::Snappy, encoder.compress_vec(plain).ok()?),
            Self::Gzip(deflate) => (Codec::Gzip, gzip(deflate, plain)?),
            #[cfg(feature = "zstd")]
            Self::Zstd(context) => {
                (Codec::Zstd, padded(context.compress(plain).ok()?, plain.len()))
            }
        };
        (compressed.1.len() < plain.len()).then_some(compressed)
    }
}

fn gzip(deflate: &mut Compress, plain: &[u8]) -> Option<Vec<u8>> {
    let mut stored = Vec::with_capacity(GZIP_HEADER.len() + plain.len() + GZIP_TRAILER_LEN);
    stored.put_bytes(&GZIP_HEADER);
    deflate.reset();
    let status = deflate.compress_vec(plain, &mut stored, FlushCompress::Finish).ok()?;
    stored.put_u32(crc32fast::hash(plain));
    stored.put_u32(plain.len() as u32);
    (status == Status::StreamEnd).then_some(stored)
}

/// The block's own checksum has been verified, so the trailer's is not.
fn gunzip(stored: &[u8], plain: &mut [u8]) -> Option<usize> {
    static SPARES: Spares<Decompress> = Spares::new();
    SPARES.with(
        || Decompress::new(false),
        |inflate| {
            inflate.reset(false);
            let status = inflate.decompress(
                stored.strip_prefix(&GZIP_HEADER)?,
                plain,
                FlushDecompress::Finish,
            );
            (status.ok()? == Status::StreamEnd).then_some(inflate.total_out() as usize)
        },
    )
}

/// Adds a skippable frame where the block would otherwise expand by more than [`MAX_RATIO`].
#[cfg(feature = "zstd")]
fn padded(mut stored: Vec<u8>, plain_len: usize) -> Vec<u8> {
    const SKIPPABLE_FRAME: u32 = 0x184d_2a50;
    if let Some(lacking @ 1..) = plain_len.div_ceil(MAX_RATIO).checked_sub(stored.len()) {
        stored.put_u32(SKIPPABLE_FRAME);
        stored.put_u32(lacking as u32);
        stored.resize(stored.len() + lacking, 0);
    }
    stored
}

#[cfg(feature = "zstd")]
fn unzstd(stored: &[u8], plain: &mut [u8]) -> Option<usize> {
    static SPARES: Spares<zstd::bulk::Decompressor<'static>> = Spares::new();
    SPARES.with(Default::default, |context| context.decompress_to_buffer(stored, plain).ok())
}

/// Decoders that threads borrow. Each takes too much memory to keep for every thread that has ever read.
struct Spares<T>([Mutex<Option<T>>; 16]);

impl<T> Spares<T> {
    const fn new() -> Self {
        Self([const { Mutex::new(None) }; 16])
    }

    fn with<R>(&self, make: impl FnOnce() -> T, work: impl FnOnce(&mut T) -> R) -> R {
        let (mut spare, mut own) = (self.0.iter().find_map(|spare| spare.try_lock().ok()), None);
        work(spare.as_deref_mut().unwrap_or(&mut own).get_or_insert_with(make))
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn any_gzip_reader_can_read_a_gzip_block() {
        let mut compressor = Compressor::new(Codec::Gzip);
        for plain in ["hot ".repeat(100), "cold ".repeat(9000)] {
            let (_, stored) = compressor.compress(plain.as_bytes()).unwrap();
            let mut read = String::new();
            flate2::read::GzDecoder::new(&stored[..]).read_to_string(&mut read).unwrap();
            assert_eq!(read, plain);
            assert_eq!(Codec::Gzip.decompress(&stored, plain.len()), Some(plain.into_bytes()));
        }
    }

    #[cfg(feature = "zstd")]
    #[test]
    fn a_zstandard_block_comes_back_however_well_it_compresses() {
        let mut compressor = Compressor::new(Codec::Zstd);
        for plain in ["hot ".repeat(100), "0".repeat(40_000), "0".repeat(4 << 20)] {
            let (codec, stored) = compressor.compress(plain.as_bytes()).unwrap();
            assert!(codec == Codec::Zstd && stored.len() < 32 + plain.len() / 1000);
            assert!(zstd::decode_all(&stored[..]).unwrap() == plain.as_bytes());
            assert!(codec.decompress(&stored, plain.len()) == Some(plain.into_bytes()));
        }
    }
}
