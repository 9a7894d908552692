//! Undoes gzip, xz or Zstandard, going by a stream's first bytes and not by its name.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use anyhow::{Result, bail};
use flate2::bufread::MultiGzDecoder;
use lzma_rust2::XzReader;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

/// The longest signature below.
const SIGNATURE_BYTES: u64 = 6;
/// Four times what `xz -9` needs. A damaged header could ask for gigabytes.
const XZ_MEMORY_KIB: u32 = 256 << 10;

pub(crate) fn by_content(mut source: Box<dyn Read>) -> Result<Box<dyn Read>> {
    let mut signature = Vec::new();
    source.by_ref().take(SIGNATURE_BYTES).read_to_end(&mut signature)?;
    let whole = BufReader::new(Cursor::new(signature.clone()).chain(source));
    Ok(match signature[..] {
        [0x1f, 0x8b, ..] => Box::new(Decoder("gzip", MultiGzDecoder::new(whole))),
        [0xfd, b'7', b'z', b'X', b'Z', 0] => {
            Box::new(Decoder("xz", XzReader::new_mem_limit(whole, true, XZ_MEMORY_KIB)))
        }
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            let frames = ZstdFrames { source: whole, frame: FrameDecoder::new() };
            Box::new(Decoder("Zstandard", frames))
        }
        [b'P', b'K', 3, 4, ..] => {
            bail!("a zip archive or a workbook: unpack it, or save it as CSV")
        }
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A'] => {
            bail!("bzip2 is not read: pipe it from bzcat")
        }
        _ => Box::new(whole),
    })
}

/// Names the compression in a decoder's errors, which are cryptic alone.
struct Decoder<R>(&'static str, R);

impl<R: Read> Read for Decoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Self(name, decoder) = self;
        decoder.read(buffer).map_err(|error| {
            io::Error::new(error.kind(), format!("damaged or truncated {name} data: {error}"))
        })
    }
}

/// Every frame of a Zstandard stream. The crate's own reader stops after one, and checks no sum.
struct ZstdFrames<R> {
    source: R,
    frame: FrameDecoder,
}

impl<R: BufRead> ZstdFrames<R> {
    fn verify_frame(&self) -> io::Result<()> {
        match self.frame.get_checksum_from_data() {
            Some(sum) if Some(sum) != self.frame.get_calculated_checksum() => {
                Err(io::Error::other("wrong checksum"))
            }
            _ => Ok(()),
        }
    }

    fn start_frame(&mut self) -> io::Result<()> {
        match self.frame.reset(&mut self.source) {
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                length,
                ..
            })) => {
                io::copy(&mut self.source.by_ref().take(length.into()), &mut io::sink()).map(drop)
            }
            outcome => outcome.map_err(io::Error::other),
        }
    }
}

impl<R: BufRead> Read for ZstdFrames<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.frame.can_collect() == 0 {
            if self.frame.is_finished() {
                self.verify_frame()?;
                if self.source.fill_buf()?.is_empty() {
                    return Ok(0);
                }
                self.start_frame()?;
            } else {
                let one_block = BlockDecodingStrategy::UptoBlocks(1);
                self.frame.decode_blocks(&mut self.source, one_block).map_err(io::Error::other)?;
            }
        }
        self.frame.read(buffer)
    }
}
