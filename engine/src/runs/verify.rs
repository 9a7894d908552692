//! Reading every byte of an extent: to verify it, or to find its bounds without the manifest.

use super::block_rows::BlockRows;
use super::bounds::cover;
use super::extent_info::EXTENT_HEADER_LEN;
use super::{Extent, Row, Section};
use crate::keys::{KeyHash, KeyRange};
use crate::{Error, Result};

/// Calls `visit` for each row that is intact.
pub(crate) fn verify_extent(extent: &Extent, findings: &mut Vec<Error>, visit: impl FnMut(&Row)) {
    let verified = verify_parts(extent, findings, visit);
    findings.extend(verified.err());
}

fn verify_parts(
    extent: &Extent,
    findings: &mut Vec<Error>,
    mut visit: impl FnMut(&Row),
) -> Result<()> {
    let (info, pager) = (&extent.info, extent.pager());
    let bytes = extent.read(0..info.end)?;
    if bytes[..EXTENT_HEADER_LEN] != info.header(extent.store.id) {
        findings.push(extent.damaged(0, "an extent's header, which only salvage needs"));
    }
    for section in Section::ALL {
        let place = info.place_of(section);
        if !pager.is_intact(section, &bytes[place.start as usize..place.end as usize]) {
            findings.push(extent.damaged(place.start, "a filter, which can be done without"));
        }
    }
    let (directory, mut unseen) = (pager.directory()?, Some(info.rows));
    for number in 0..directory.pages.len() {
        let (page, range_filter) =
            (pager.page(&directory, number)?, pager.range_filter(&directory, number));
        for block in 0..page.blocks.len() {
            let is_described = |Row { key, version, .. }: &Row| {
                page.filter.may_contain(KeyHash::of(key))
                    && (directory.pages.part_of(key), page.blocks.part_of(key)) == (number, block)
                    && range_filter
                        .as_ref()
                        .is_none_or(|it| it.may_overlap(block, &KeyRange::only(key)))
                    && info.keys.contains(key)
                    && (info.oldest..=info.newest).contains(&version.seq)
            };
            let address = page.address_of(block);
            let rows = extent
                .decode_block(&address, &bytes[address.bytes.start as usize..])
                .and_then(|block| {
                    let rows =
                        BlockRows::all_of(&block).filter(|rows| rows.iter().all(is_described));
                    rows.ok_or_else(|| extent.damaged_block(&address))
                });
            unseen = unseen
                .zip(rows.as_ref().ok())
                .map(|(unseen, rows)| unseen.wrapping_sub(rows.len() as u64));
            rows.map_or_else(|error| findings.push(error), |rows| rows.iter().for_each(&mut visit));
        }
    }
    match unseen {
        Some(1..) => Err(extent.damaged(0, "an extent with other rows than the manifest says")),
        _ => Ok(()),
    }
}

/// A bound that cannot be read is as wide as can be.
pub(crate) fn read_bounds(extent: &Extent) -> KeyRange {
    let keys_at = |key: &[u8]| {
        let page = extent.pager().page_for(key).ok()?;
        let address = page.address_of(page.blocks.part_of(key));
        let block =
            extent.decode_block(&address, &extent.read(address.bytes.clone()).ok()?).ok()?;
        let rows = BlockRows::all_of(&block)?;
        Some(cover(&rows.first()?.key, &rows.last()?.key, usize::MAX))
    };
    let KeyRange { start, end } = KeyRange::all();
    KeyRange {
        start: keys_at(&start).map_or(start, |it| it.start),
        end: keys_at(&end).map_or(end, |it| it.end),
    }
}
