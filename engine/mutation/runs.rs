//! The decoders of runs, given mutated bytes with the right checksum.

use super::block::{Block, BlockBuilder, decompress_block};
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
use crate::mutation::{DECODER, survives};

const STORE_ID: StoreId = StoreId(1);
const SALT: Salt = Salt(7);
const CODECS: [Codec; 4] = [Codec::Raw, Codec::Snappy, Codec::Gzip, Codec::Lz4];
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
    builder.finish(&mut Compressor::new(codec), SALT, &mut extent);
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

fn sign_and_read(mut stored: Vec<u8>) {
    if let Some((_, len)) = stored_rows(&stored) {
        SALT.sign(0, &mut stored[..len]);
    }
    if let Some((block, len)) = decode_block(&stored) {
        assert!(len <= stored.len());
        KEYS.into_iter().for_each(|key| drop(block.find(key, Seq(20))));
        assert!(block.rows().is_none_or(|rows| rows.is_sorted_by(|a, b| a.key <= b.key)));
    }
}

#[test]
fn a_mutated_block_is_decoded_or_refused() {
    for codec in CODECS {
        let stored = block(codec);
        assert_eq!(stored[4], codec as u8);
        let decoded = decode_block(&stored).unwrap().0.rows().unwrap();
        assert!(decoded.iter().map(|row| (&row.key[..], row.version, &row.value[..])).eq(rows()));
        survives(DECODER, move |mutation| sign_and_read(mutation.of(&stored)));
    }
}

#[test]
fn a_block_of_mutated_rows_is_decoded_or_refused() {
    let plain = stored_rows(&block(Codec::Raw)).unwrap().0.to_vec();
    survives(DECODER, move |mutation| {
        let plain = mutation.of(&plain);
        let compressed = Compressor::new(*mutation.choose(&CODECS)).compress(&plain);
        let (codec, rows) = compressed.unwrap_or((Codec::Raw, plain.clone()));
        let mut stored = vec![0, 0, 0, 0, codec as u8];
        stored.put_len(plain.len());
        stored.put_string(&rows);
        sign_and_read(stored);
    });
}

#[test]
fn a_mutated_filter_is_decoded_or_refused() {
    let (hashes, mut stored, mut again) = (KEYS.map(KeyHash::of), Vec::new(), Vec::new());
    Bloom::new(&hashes, 10.0).encode(&mut stored);
    let decoded = Bloom::decode(&mut Decoder(&stored)).unwrap();
    decoded.encode(&mut again);
    assert!(again == stored && hashes.into_iter().all(|hash| decoded.may_contain(hash)));
    survives(DECODER, move |mutation| {
        if let Some(filter) = Bloom::decode(&mut Decoder(&mutation.of(&stored))) {
            for hash in hashes {
                filter.may_contain(hash);
            }
        }
    });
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

#[test]
fn a_mutated_page_is_refused_or_stays_within_its_extent() {
    for (info, mut stored) in [false, true].map(indexed) {
        let end = info.index.start;
        stored.truncate(info.paging.map_or(stored.len(), |paging| paging.directory as usize));
        let page = IndexPage::decode(&stored, SALT, end, &info).unwrap();
        assert_eq!(KEYS.map(|key| page.blocks.part_of(key)), [0, 0, 1, 1, 2, 2]);
        assert_eq!(page.address_of(2).bytes, end - 100..end);
        survives(DECODER, move |mutation| {
            let mut stored = [&stored[..4], &mutation.of(&stored[4..])].concat();
            SALT.sign(end, &mut stored);
            let Some(page) = IndexPage::decode(&stored, SALT, end, &info) else { return };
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
        });
    }
}

#[test]
fn a_mutated_directory_is_refused_or_stays_within_its_sections() {
    let (info, index) = indexed(true);
    let start = info.paging.unwrap().directory;
    let (stored, offset) = (index[start as usize..].to_vec(), info.index.start + start);
    assert_eq!(
        Directory::decode(&stored, SALT, offset, &info).unwrap().pages.bytes_of(0),
        0..start
    );
    survives(DECODER, move |mutation| {
        let mut stored = [&stored[..4], &mutation.of(&stored[4..])].concat();
        SALT.sign(offset, &mut stored);
        let Some(directory) = Directory::decode(&stored, SALT, offset, &info) else { return };
        for (key, section) in KEYS.into_iter().zip(Section::ALL.into_iter().cycle()) {
            let place = directory.place_of(section, directory.pages.part_of(key));
            assert!(place.start <= place.end && place.end <= info.len_of(section));
        }
    });
}

#[test]
fn a_mutated_range_filter_is_decoded_or_refused() {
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
    survives(DECODER, move |mutation| {
        let mut stored = [&stored[..4], &mutation.of(&stored[4..])].concat();
        SALT.sign(0, &mut stored);
        RangeFilter::decode(&stored, SALT, 0).map(passed);
    });
}

#[test]
fn a_mutated_extent_header_is_refused_or_holds_its_index() {
    let spans = [1 << 16, 1 << 20].map(|offset| Span { offset: Offset(offset), len: 4096 });
    let (spans, index) = (spans.into_iter().collect(), 5000..6000);
    let info =
        ExtentInfo { spans, index, end: 7000, ..ExtentInfo::new(ExtentId(1 << 33), Codec::Raw) };
    let header = info.header(STORE_ID);
    let decoded = ExtentInfo::from_header(&header, STORE_ID).unwrap();
    assert_eq!((decoded.id, decoded.spans, decoded.index), (info.id, info.spans, info.index));
    // The magic and the store's id come before the place, and only zeros after it.
    let (place, checked) = (32..56, EXTENT_HEADER_LEN - 4);
    survives(DECODER, move |mutation| {
        let mut header = [&header[..place.start], &mutation.of(&header[place.clone()])].concat();
        header.resize(checked, 0);
        header.put_u32(crc32fast::hash(&header));
        if let Some(info) = ExtentInfo::from_header(&header, STORE_ID) {
            assert!(!info.spans.is_empty() && !info.index.is_empty());
            assert!(info.index.end <= info.size());
        }
    });
}

#[cfg(feature = "internals")]
#[test]
fn a_store_with_a_forged_block_works_or_fails_cleanly() {
    use crate::mutation::store::{STORE, Signed, exercise, open, sample};

    let machine = sample();
    let db = open(&machine.fork()).unwrap();
    let (slow, mut blocks) = (&db.tiers().slow, Vec::new());
    for extent in slow.runs().extents() {
        let (pager, directory) = (extent.pager(), extent.pager().directory().unwrap());
        let pages = (0..directory.pages.len()).map(|page| pager.page(&directory, page).unwrap());
        for place in
            pages.flat_map(|it| (0..it.blocks.len()).map(move |block| it.blocks.bytes_of(block)))
        {
            let stored = extent.read(place.clone()).unwrap();
            let (rows, len) = stored_rows(&stored).unwrap();
            let (start, offset) = (extent.info.locate(place.clone())[0].offset, place.start);
            blocks.push(Signed { start, len, front: len - rows.len(), salt: extent.salt, offset });
        }
    }
    survives(STORE, move |mutation| {
        let machine = machine.fork();
        mutation.choose(&blocks).forge(&machine, "slow", mutation);
        exercise(&machine);
    });
}
