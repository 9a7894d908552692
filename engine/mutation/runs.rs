//! The decoders of runs, given mutated bytes with the right checksum.

#![allow(clippy::unwrap_used, reason = "it fails by panicking, as a test does")]

use std::ops::Range;

use super::block::{Block, BlockBuilder, decompress_block, store_block};
use super::block_rows::BlockRows;
use super::bloom::{Bloom, FilterBits};
use super::codec::Compressor;
use super::extent_info::{EXTENT_HEADER_LEN, ExtentInfo, Paging};
use super::index_builder::{IndexBuilder, StoredSections};
use super::page::{Directory, IndexPage};
use super::range_filter::{RangeFilter, RangeFilterBuilder};
use super::{Codec, Section};
use crate::device::{Arena, Span};
use crate::encoding::{Decoder, Put, Salt};
use crate::ids::{ExtentId, Millis, Offset, RowNumber, Seq, StoreId};
use crate::keys::{KeyHash, KeyRange, Kind, Version};
use crate::mutation::{Case, list_decoders};

list_decoders!(stored_block, rows_of_a_block, filter, page, directory, range_filter, extent_header);

#[cfg(feature = "internals")]
pub(crate) use forged::FORGERIES;

const STORE_ID: StoreId = StoreId(1);
const SALT: Salt = Salt(7);
/// In an extent's header. The magic and the store's id come before it, and only zeros after it.
const PLACE: Range<usize> = 32..64;
const CODECS: [Codec; 5] = [Codec::Raw, Codec::Snappy, Codec::Gzip, Codec::Lz4, Codec::Zstd];
const KEYS: [&[u8]; 6] = [b"\0", b"\0a", b"\0apple", b"\0apply", b"\0b", b"\x01z"];

/// Three versions of each key.
fn rows() -> Vec<(&'static [u8], Version, &'static [u8])> {
    let expiring = Version { expires: Some(Millis(1 << 40)), ..Version::new(Seq(3), Kind::Value) };
    let versions = [
        (Version::new(Seq(900), Kind::Value), &b"cold cold"[..]),
        (Version::new(Seq(20), Kind::Tombstone), b""),
        (expiring, b"old"),
    ];
    KEYS.into_iter()
        .flat_map(|key| versions.map(|(version, value)| (key, version, value)))
        .collect()
}

fn block(codec: Codec) -> Vec<u8> {
    let (mut builder, mut extent) = (BlockBuilder::default(), Arena::new(0, 1));
    rows().into_iter().for_each(|(key, version, value)| builder.add(key, version, false, value));
    let rows = builder.finish();
    let compressed = Compressor::new(codec).compress(&rows);
    store_block(rows, compressed, SALT, &mut extent);
    extent.to_vec()
}

/// The stored rows of the block that starts `bytes`, and its length.
fn stored_rows(bytes: &[u8]) -> Option<(&[u8], usize)> {
    let mut reader = Decoder(bytes);
    let (_checksum, _codec, _plain_len) = (reader.u32()?, reader.u8()?, reader.varint::<u64>()?);
    Some((reader.string()?, bytes.len() - reader.0.len()))
}

fn decode_block(stored: &[u8]) -> Option<(Block, usize)> {
    let (rows, len) = decompress_block(stored, SALT, 0)?;
    Some((Block { rows, first_row: RowNumber(0), seq: None }, len))
}

fn sign_and_read(mut stored: Vec<u8>) -> bool {
    if let Some((_, len)) = stored_rows(&stored) {
        SALT.sign(0, &mut stored[..len]);
    }
    let Some((block, len)) = decode_block(&stored) else { return false };
    assert!(len <= stored.len());
    KEYS.into_iter().for_each(|key| drop(block.find(key, Seq(20))));
    BlockRows::all_of(&block)
        .inspect(|rows| assert!(rows.is_sorted_by(|a, b| a.key <= b.key)))
        .is_some()
}

/// `body` behind its checksum.
fn signed(body: &[u8], offset: u64) -> Vec<u8> {
    let mut stored = [&[0; 4], body].concat();
    SALT.sign(offset, &mut stored);
    stored
}

fn stored_block() -> Vec<Case> {
    let case = |codec| {
        let stored = block(codec);
        assert_eq!(stored[4], codec as u8);
        let decoded = BlockRows::all_of(&decode_block(&stored).unwrap().0).unwrap();
        assert!(decoded.iter().map(|row| (&row.key[..], row.version, &row.value[..])).eq(rows()));
        Case::new(&stored, |bytes| sign_and_read(bytes.to_vec()))
    };
    CODECS.into_iter().filter(|codec| codec.is_supported()).map(case).collect()
}

fn rows_of_a_block() -> Vec<Case> {
    vec![Case::new(stored_rows(&block(Codec::Raw)).unwrap().0, |plain| {
        let codec = CODECS[crc32fast::hash(plain) as usize % CODECS.len()];
        let compressed = Compressor::new(codec).compress(plain);
        let (codec, rows) = compressed.unwrap_or((Codec::Raw, plain.to_vec()));
        let mut stored = vec![0, 0, 0, 0, codec as u8];
        stored.put_len(plain.len());
        stored.put_string(&rows);
        sign_and_read(stored)
    })]
}

fn filter() -> Vec<Case> {
    let (hashes, mut stored, mut again) = (KEYS.map(KeyHash::of), Vec::new(), Vec::new());
    Bloom::new(&hashes, FilterBits(80)).encode(&mut stored);
    let decoded = Bloom::decode(&mut Decoder(&stored)).unwrap();
    decoded.encode(&mut again);
    assert!(again == stored && hashes.into_iter().all(|hash| decoded.may_contain(hash)));
    vec![Case::new(&stored, move |bytes| {
        let filter = Bloom::decode(&mut Decoder(bytes));
        filter.map(|filter| hashes.map(|hash| filter.may_contain(hash))).is_some()
    })]
}

/// An extent of three blocks, and its index.
fn indexed(is_paged: bool) -> (ExtentInfo, Vec<u8>) {
    let bits = FilterBits(80);
    let (mut builder, mut end) =
        (IndexBuilder::new(bits, is_paged, true), EXTENT_HEADER_LEN as u64);
    for keys in KEYS.chunks(2) {
        keys.iter().for_each(|key| builder.add(key));
        end += 100;
        builder.end_block(end);
    }
    let StoredSections { index, directory, range_filter } = builder.finish(SALT);
    let place = end..end + index.len() as u64;
    let info = ExtentInfo {
        end: place.end + range_filter.len() as u64,
        index: place,
        paging: is_paged.then_some(Paging { directory, bits }),
        ..ExtentInfo::new(ExtentId(1), Codec::Raw)
    };
    (info, index)
}

/// In format 1 and in format 2. One that is accepted stays within its extent.
fn page() -> Vec<Case> {
    let case = |(info, mut stored): (ExtentInfo, Vec<u8>)| {
        let end = info.index.start;
        stored.truncate(info.paging.map_or(stored.len(), |paging| paging.directory as usize));
        let page = IndexPage::decode(&stored, SALT, end, &info).unwrap();
        assert_eq!(KEYS.map(|key| page.blocks.part_of(key)), [0, 0, 1, 1, 2, 2]);
        assert_eq!(page.address_of(2).bytes, end - 100..end);
        Case::new(&stored[4..], move |bytes| {
            let Some(page) = IndexPage::decode(&signed(bytes, end), SALT, end, &info) else {
                return false;
            };
            for key in KEYS {
                let block = page.address_of(page.blocks.part_of(key)).bytes;
                assert!(
                    EXTENT_HEADER_LEN as u64 <= block.start
                        && block.start < block.end
                        && block.end <= end
                );
                assert!(page.blocks.parts_in(&KeyRange::only(key)).end <= page.blocks.len());
                page.filter.may_contain(KeyHash::of(key));
            }
            true
        })
    };
    [false, true].map(indexed).map(case).into()
}

/// One that is accepted stays within its sections.
fn directory() -> Vec<Case> {
    let (info, index) = indexed(true);
    let start = info.paging.unwrap().directory;
    let (stored, offset) = (index[start as usize..].to_vec(), info.index.start + start);
    assert_eq!(
        Directory::decode(&stored, SALT, offset, &info).unwrap().pages.bytes_of(0),
        0..start
    );
    vec![Case::new(&stored[4..], move |bytes| {
        let stored = signed(bytes, offset);
        let Some(directory) = Directory::decode(&stored, SALT, offset, &info) else { return false };
        for (key, section) in KEYS.into_iter().zip(Section::ALL.into_iter().cycle()) {
            let place = directory.place_of(section, directory.pages.part_of(key));
            assert!(place.start <= place.end && place.end <= info.len_of(section));
        }
        true
    })]
}

fn range_filter() -> Vec<Case> {
    let mut builder = RangeFilterBuilder::default();
    for keys in KEYS.chunks(2) {
        keys.iter().for_each(|key| builder.add(key));
        builder.end_block();
    }
    let passed = |filter: RangeFilter| {
        (0..KEYS.len()).filter(|at| filter.may_overlap(at / 2, &KeyRange::only(KEYS[*at]))).count()
    };
    let mut stored = builder.finish();
    SALT.sign(0, &mut stored);
    assert_eq!(RangeFilter::decode(&stored, SALT, 0).map(passed), Some(KEYS.len()));
    vec![Case::new(&stored[4..], move |bytes| {
        RangeFilter::decode(&signed(bytes, 0), SALT, 0).map(passed).is_some()
    })]
}

fn sign_header(header: &mut [u8]) {
    let (checked, checksum) = header.split_at_mut(EXTENT_HEADER_LEN - 4);
    checksum.copy_from_slice(&crc32fast::hash(checked).to_le_bytes());
}

/// One that is accepted holds its index.
fn extent_header() -> Vec<Case> {
    let spans = [1 << 16, 1 << 20].map(|offset| Span { offset: Offset(offset), len: 4096 });
    let (spans, index) = (spans.into_iter().collect(), 5000..6000);
    let info =
        ExtentInfo { spans, index, end: 7000, ..ExtentInfo::new(ExtentId(1 << 33), Codec::Raw) };
    let header = info.header(STORE_ID);
    let decoded = ExtentInfo::from_header(&header, STORE_ID).unwrap();
    assert_eq!((decoded.id, decoded.spans, decoded.index), (info.id, info.spans, info.index));
    vec![Case::new(&header.clone()[PLACE], move |bytes| {
        let mut header = [&header[..PLACE.start], bytes].concat();
        header.resize(EXTENT_HEADER_LEN, 0);
        sign_header(&mut header);
        let Some(info) = ExtentInfo::from_header(&header, STORE_ID) else { return false };
        assert!(!info.spans.is_empty() && !info.index.is_empty());
        assert!(info.index.end <= info.size());
        true
    })]
}

#[cfg(feature = "internals")]
mod forged {
    use std::sync::Arc;

    use super::*;
    use crate::mutation::list_forgeries;
    use crate::mutation::scene::Scene;
    use crate::mutation::workout::salvage;
    use crate::runs::Extent;

    list_forgeries!(blocks: 300, indexes: 60, headers: 200);

    /// The length of what starts `bytes`, going by its checksum alone, whatever its encoding.
    fn signed_len(bytes: &[u8], salt: Salt, offset: u64) -> usize {
        let checksum = Decoder(bytes).u32().unwrap();
        let mut hasher = crc32fast::Hasher::new_with_initial(salt.checksum(offset, &[]));
        let is_last = |byte: &u8| {
            hasher.update(&[*byte]);
            hasher.clone().finalize() == checksum
        };
        4 + bytes[4..].iter().position(is_last).unwrap() + 1
    }

    /// A case for each signed structure in `part` of each extent, on both tiers.
    fn each_signed(scene: &Arc<Scene>, part: fn(&Extent) -> Range<u64>) -> Vec<Case> {
        let (db, mut cases) = (scene.open_to_read(), Vec::new());
        let (fast, slow) = (db.tiers().fast.runs(), db.tiers().slow.runs());
        for extent in fast.extents().chain(slow.extents()) {
            let (bytes, salt) = (extent.read(0..extent.info.end).unwrap(), extent.salt);
            let Range { start: mut offset, end } = part(extent);
            while offset < end {
                let rest = &bytes[offset as usize..];
                let frame = &rest[..signed_len(rest, salt, offset)];
                cases.push(scene.forgery(frame, 4, move |frame| salt.sign(offset, frame)));
                offset += frame.len() as u64;
            }
        }
        cases
    }

    fn blocks(scene: &Arc<Scene>) -> Vec<Case> {
        each_signed(scene, |extent| EXTENT_HEADER_LEN as u64..extent.info.index.start)
    }

    /// Pages, directories and range filters, together with their copies in the log.
    fn indexes(scene: &Arc<Scene>) -> Vec<Case> {
        each_signed(scene, |extent| extent.info.index.start..extent.info.end)
    }

    /// Only a salvage without the fast tier relies on them.
    fn headers(scene: &Arc<Scene>) -> Vec<Case> {
        let db = scene.open_to_read();
        let case = |extent: &Arc<Extent>| {
            let (scene, original) = (scene.clone(), extent.info.header(extent.store.id));
            Case::new(&original.clone()[PLACE], move |bytes| {
                let mut header = [&original[..PLACE.start], bytes].concat();
                header.resize(EXTENT_HEADER_LEN, 0);
                sign_header(&mut header);
                let mut media = scene.media.clone();
                let sectors = media.values_mut().flat_map(|it| it.chunks_mut(EXTENT_HEADER_LEN));
                sectors.filter(|it| **it == original).for_each(|it| it.copy_from_slice(&header));
                salvage(&scene.start_on(media), false) == 0
            })
        };
        db.tiers().slow.runs().extents().map(case).collect()
    }
}
