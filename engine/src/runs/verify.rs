//! Verifying every byte of an extent against its index and the manifest.

use super::extent_info::{EXTENT_HEADER_LEN, bound};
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
    let info = &extent.info;
    let bytes = extent.read(0..info.end)?;
    if bytes[..EXTENT_HEADER_LEN] != info.header(extent.store.id) {
        findings.push(extent.damaged(0, "an extent's header, which only salvage needs"));
    }
    for section in Section::ALL {
        let place = extent.info.place_of(section);
        if extent.decode(section, &bytes[place.start as usize..place.end as usize]).is_none() {
            findings.push(extent.damaged(place.start, "a filter, which can be done without"));
        }
    }
    let range_filter = extent.range_filter();
    let (index, mut unseen) = (extent.index()?, Some(info.rows));
    for block in 0..index.blocks() {
        let start = index.bytes_of(block).start;
        let is_described = |Row { key, version, .. }: &Row| {
            index.filter.may_contain(KeyHash::of(key))
                && index.block_of(key) == block
                && range_filter
                    .as_ref()
                    .is_none_or(|filter| filter.may_overlap(block, &KeyRange::only(key)))
                && (&info.first[..]..=&info.last[..]).contains(&bound(key))
                && (info.oldest..=info.newest).contains(&version.seq)
        };
        let read =
            |block: super::block::Block| block.rows().filter(|rows| rows.iter().all(is_described));
        match extent.with_block(start, &bytes[start as usize..], read) {
            Ok(rows) => {
                unseen = unseen.map(|unseen| unseen.wrapping_sub(rows.len() as u64));
                rows.iter().for_each(&mut visit);
            }
            Err(error) => {
                findings.push(error);
                unseen = None;
            }
        }
    }
    match unseen {
        Some(1..) => Err(extent.damaged(0, "an extent with other rows than the manifest says")),
        _ => Ok(()),
    }
}
