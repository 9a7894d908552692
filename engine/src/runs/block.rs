//! Blocks: the unit of compression, of checksums, and of a read.
//!
//! ```text
//! stored: checksum | codec | plain length | compressed length | compressed rows
//! row:    bytes shared with the key before | rest of the key | version | value
//! ```
//!
//! Rows are sorted by key, then newest first. A key's versions are all in one block.

use bytes::Bytes;

use super::codec::Codec;
use super::crew::Compressed;
use crate::device::Arena;
use crate::encoding::Salt;
use crate::encoding::{Decoder, Put};
use crate::ids::{RowNumber, Seq};
use crate::keys::{Key, KeyRange, Version, common_prefix, compare};

/// A block ends once its keys, counted whole, take this much: a reader has to spell them all out.
pub(super) const MAX_KEY_BYTES: usize = 256 << 10;
/// Only a long value makes a block longer than this.
pub(super) const LONG_BLOCK: usize = 128 << 10;
/// With the longest prefix that a keyspace gives it.
const LONGEST_KEY: usize = crate::MAX_KEY_LEN + 5;

/// The most that a block takes beyond its rows.
pub(super) const BLOCK_OVERHEAD: usize = 16;
/// The most that a row takes beyond its key and value.
pub(super) const ROW_OVERHEAD: usize = 32;

/// One version of one key.
#[derive(Clone, Debug)]
pub(crate) struct Row {
    pub(crate) key: Bytes,
    pub(crate) version: Version,
    pub(crate) value: Bytes,
    /// Whether the slow tier has the same version. Only a row of a fast run says so.
    pub(crate) is_copy: bool,
    /// Of its key.
    pub(crate) number: RowNumber,
    /// Whether its run has a later version of its key.
    pub(crate) has_newer: bool,
}

#[derive(Default)]
pub(super) struct BlockBuilder {
    rows: Vec<u8>,
    last_key: Vec<u8>,
    /// Of the distinct keys, each counted whole.
    key_bytes: usize,
    /// What the second key shares with the first.
    prefix_len: Option<usize>,
}

impl BlockBuilder {
    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }

    pub(super) fn is_full(&self, block_size: usize) -> bool {
        // A long prefix must not leave room for only one row. Until a second comes, any key may be one.
        let prefix_len = self.prefix_len.unwrap_or(self.last_key.len());
        let uncounted = if prefix_len > block_size / 4 { prefix_len } else { 0 };
        self.len() >= block_size + uncounted || self.key_bytes >= MAX_KEY_BYTES
    }

    pub(super) fn add(&mut self, key: &[u8], version: Version, is_copy: bool, value: &[u8]) {
        let shared = common_prefix(&self.last_key, key);
        if shared < key.len().max(self.last_key.len()) {
            self.prefix_len = self.prefix_len.or((self.key_bytes > 0).then_some(shared));
            self.key_bytes += key.len();
        }
        self.rows.put_len(shared);
        self.rows.put_string(&key[shared..]);
        version.encode_row(is_copy, &mut self.rows);
        self.rows.put_string(value);
        self.last_key.truncate(shared);
        self.last_key.extend_from_slice(&key[shared..]);
    }

    /// Gives its rows, and starts an empty one with room for as many.
    pub(super) fn finish(&mut self) -> Vec<u8> {
        let room = Vec::with_capacity((self.len() + self.len() / 8).min(LONG_BLOCK));
        (self.key_bytes, self.prefix_len) = (0, None);
        self.last_key.clear();
        std::mem::replace(&mut self.rows, room)
    }
}

/// Appends the block of these `rows` to `extent`.
pub(super) fn store_block(rows: Vec<u8>, compressed: Compressed, salt: Salt, extent: &mut Arena) {
    // A long value must not stay in memory twice.
    let (len, (codec, stored)) = (rows.len(), compressed.unwrap_or((Codec::Raw, rows)));
    let mut front = vec![0; size_of::<u32>()];
    front.put_u8(codec as u8);
    front.put_len(len);
    front.put_len(stored.len());
    let start = extent.push(&front).start;
    extent.push(&stored);
    salt.sign(start as u64, &mut extent[start..]);
}

/// The rows of the block that starts `stored`, and its stored length. `None` if it is damaged.
pub(super) fn decompress_block(stored: &[u8], salt: Salt, offset: u64) -> Option<(Bytes, usize)> {
    let mut reader = Decoder(stored);
    let (_, codec, plain_len) = (reader.u32()?, reader.u8()?, reader.varint()?);
    let compressed = reader.string()?;
    let len = stored.len() - reader.0.len();
    salt.verify(offset, &stored[..len])?;
    Some((Codec::from_code(codec)?.decompress(compressed, plain_len)?.into(), len))
}

/// A block's rows, verified and decompressed.
pub(super) struct Block {
    pub(super) rows: Bytes,
    pub(super) first_row: RowNumber,
    /// Replaces every row's sequence number.
    pub(super) seq: Option<Seq>,
}

/// A row whose key is in a buffer that the next one will reuse.
pub(super) struct RawRow<'a> {
    pub(super) version: Version,
    pub(super) is_copy: bool,
    pub(super) number: RowNumber,
    pub(super) has_newer: bool,
    pub(super) value: &'a [u8],
}

impl Block {
    /// The newest version of `wanted` up to `seq`, with no key. Its value is copied so that it does
    /// not keep the block alive. The outer `None` is for a malformed block.
    pub(super) fn find(&self, wanted: &[u8], seq: Seq) -> Option<Option<Row>> {
        let mut found = None;
        self.visit(|key, RawRow { version, is_copy, number, has_newer, value }| {
            let order = compare(key, wanted);
            if order.is_eq() && version.seq <= seq {
                let value = match value.len() > self.rows.len() / 2 {
                    true => self.rows.slice_ref(value),
                    false => value.to_vec().into(),
                };
                found = Some(Row { key: Bytes::new(), version, value, is_copy, number, has_newer });
            }
            found.is_none() && order.is_le()
        })?;
        Some(found)
    }

    /// The rows in `range`, as those of a block of their own. `None` for a malformed block.
    pub(super) fn rows_in(&self, range: &KeyRange) -> Option<Bytes> {
        let mut kept = BlockBuilder::default();
        self.visit_in(range, |key, row| kept.add(key, row.version, row.is_copy, row.value))?;
        Some(kept.rows.into_boxed_slice().into())
    }

    /// The bytes of the keys and values in `range`.
    pub(super) fn len_of(&self, range: &KeyRange) -> Option<u64> {
        let mut len = 0;
        self.visit_in(range, |key, row| len += (key.len() + row.value.len()) as u64)?;
        Some(len)
    }

    /// What each key after the first has in common with the one before.
    pub(super) fn shared_lens(&self) -> Option<Vec<usize>> {
        let (mut lens, mut last) = (Vec::new(), Key::new());
        self.visit(|key, _| {
            lens.extend((!last.is_empty() && last[..] != *key).then(|| common_prefix(&last, key)));
            last.clear();
            last.extend_from_slice(key);
            true
        })?;
        Some(lens)
    }

    fn visit_in(&self, range: &KeyRange, mut visit: impl FnMut(&[u8], RawRow<'_>)) -> Option<()> {
        self.visit(|key, row| {
            if range.contains(key) {
                visit(key, row);
            }
            key < &range.end[..]
        })
    }

    /// Goes on while `visit` returns true. `None` unless the rows so far are sound and in order.
    #[inline]
    pub(super) fn visit<'a>(
        &'a self,
        mut visit: impl FnMut(&[u8], RawRow<'a>) -> bool,
    ) -> Option<()> {
        let (mut reader, mut key) = (Decoder(&self.rows), Vec::with_capacity(64));
        let mut number = None;
        while !reader.is_empty() {
            let (shared, rest) = (reader.varint()?, reader.string()?);
            let before: &[u8] = key.get(shared..)?;
            let order = rest.first().cmp(&before.first()).then_with(|| rest.cmp(before));
            if order.is_lt() || shared + rest.len() > LONGEST_KEY {
                return None;
            }
            key.truncate(shared);
            key.extend_from_slice(rest);
            let has_newer = number.is_some() && order.is_eq();
            let next = |before: RowNumber| RowNumber(before.0.wrapping_add(order.is_gt().into()));
            let number = *number.insert(number.map_or(self.first_row, next));
            let (mut version, is_copy) = Version::decode_row(&mut reader)?;
            version.seq = self.seq.unwrap_or(version.seq);
            if !visit(&key, RawRow { version, is_copy, number, has_newer, value: reader.string()? })
            {
                break;
            }
        }
        Some(())
    }
}
