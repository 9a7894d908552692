//! Blocks: the unit of compression, of checksums, and of a cold read.
//!
//! ```text
//! stored: checksum | codec | plain length | compressed length | compressed rows
//! row:    bytes shared with the key before | rest of the key | version | value
//! ```
//!
//! Rows are sorted by key, then newest first. A key's versions are all in one block.

use bytes::Bytes;

use super::codec::{Codec, Compressor};
use crate::device::Arena;
use crate::encoding::Salt;
use crate::encoding::{Decoder, Put};
use crate::ids::Seq;
use crate::keys::{Version, common_prefix};

/// A block ends once its keys, counted whole, take this much: a reader has to spell them all out.
const MAX_KEY_BYTES: usize = 256 << 10;
/// With the longest prefix that a keyspace gives it.
const LONGEST_KEY: usize = crate::MAX_KEY_LEN + 5;

/// One version of one key.
#[derive(Clone, Debug)]
pub(crate) struct Row {
    pub(crate) key: Bytes,
    pub(crate) version: Version,
    pub(crate) value: Bytes,
}

#[derive(Default)]
pub(super) struct BlockBuilder {
    rows: Vec<u8>,
    last_key: Vec<u8>,
    /// Of the distinct keys, each counted whole.
    key_bytes: usize,
}

impl BlockBuilder {
    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }

    pub(super) fn is_full(&self, block_size: usize) -> bool {
        self.len() >= block_size || self.key_bytes >= MAX_KEY_BYTES
    }

    pub(super) fn add(&mut self, key: &[u8], version: Version, value: &[u8]) {
        let shared = common_prefix(&self.last_key, key);
        self.key_bytes += if self.last_key == key { 0 } else { key.len() };
        self.rows.put_len(shared);
        self.rows.put_string(&key[shared..]);
        version.encode(&mut self.rows);
        self.rows.put_string(value);
        self.last_key.truncate(shared);
        self.last_key.extend_from_slice(&key[shared..]);
    }

    /// Appends the stored block to `extent`, and starts an empty one.
    pub(super) fn finish(&mut self, compressor: &mut Compressor, salt: Salt, extent: &mut Arena) {
        let compressed = compressor.compress(&self.rows);
        let (codec, stored) =
            compressed.as_ref().map_or((Codec::Raw, &self.rows), |(codec, bytes)| (*codec, bytes));
        let mut front = vec![0; size_of::<u32>()];
        front.put_u8(codec as u8);
        front.put_len(self.rows.len());
        front.put_len(stored.len());
        let start = extent.push(&front).start;
        extent.push(stored);
        salt.sign(start as u64, &mut extent[start..]);
        self.rows.clear();
        self.key_bytes = 0;
        self.last_key.clear();
    }
}

/// A block's rows, verified and decompressed.
pub(super) struct Block {
    rows: Bytes,
    /// Replaces every row's sequence number.
    seq: Option<Seq>,
}

impl Block {
    /// The block that starts `stored`, and its stored length. `None` if it is damaged.
    pub(super) fn decode(
        stored: &[u8],
        salt: Salt,
        offset: u64,
        seq: Option<Seq>,
    ) -> Option<(Self, usize)> {
        let mut reader = Decoder(stored);
        let (_, codec, plain_len) = (reader.u32()?, reader.u8()?, reader.varint()?);
        let compressed = reader.string()?;
        let len = stored.len() - reader.0.len();
        salt.verify(offset, &stored[..len])?;
        let rows = Codec::from_code(codec)?.decompress(compressed, plain_len)?.into();
        Some((Self { rows, seq }, len))
    }

    /// The newest version of `key` up to `seq`, copied so that it does not keep the block alive.
    /// The outer `None` is for a malformed block.
    pub(super) fn find(&self, wanted: &[u8], seq: Seq) -> Option<Option<(Version, Bytes)>> {
        let mut found = None;
        self.visit(|key, version, value| {
            if key == wanted && version.seq <= seq {
                let fills_the_block = value.len() > self.rows.len() / 2;
                let value = if fills_the_block {
                    self.rows.slice_ref(value)
                } else {
                    value.to_vec().into()
                };
                found = Some((version, value));
            }
            found.is_none() && key <= wanted
        })?;
        Some(found)
    }

    /// `None` for a malformed block.
    pub(super) fn rows(&self) -> Option<Vec<Row>> {
        let (mut keys, mut last, mut rows) = (Vec::new(), 0..0, Vec::new());
        self.visit(|key, version, value| {
            if keys[last.clone()] != *key {
                last = keys.len()..keys.len() + key.len();
                keys.extend_from_slice(key);
            }
            rows.push((last.clone(), version, value));
            last.start < MAX_KEY_BYTES
        })?;
        let keys = Some(Bytes::from(keys)).filter(|_| last.start < MAX_KEY_BYTES)?;
        let row = |(key, version, value)| Row {
            key: keys.slice(key),
            version,
            value: self.rows.slice_ref(value),
        };
        Some(rows.into_iter().map(row).collect())
    }

    /// Goes on while `visit` returns true. `None` unless the rows so far are sound and in order.
    fn visit<'a>(&'a self, mut visit: impl FnMut(&[u8], Version, &'a [u8]) -> bool) -> Option<()> {
        let (mut reader, mut key) = (Decoder(&self.rows), Vec::new());
        while !reader.is_empty() {
            let (shared, rest) = (reader.varint()?, reader.string()?);
            if rest < key.get(shared..)? || shared + rest.len() > LONGEST_KEY {
                return None;
            }
            key.truncate(shared);
            key.extend_from_slice(rest);
            let mut version = Version::decode(&mut reader)?;
            version.seq = self.seq.unwrap_or(version.seq);
            if !visit(&key, version, reader.string()?) {
                break;
            }
        }
        Some(())
    }
}
