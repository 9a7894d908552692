//! Verifying every byte of an extent against its outline and the manifest.

use super::extent::{HEADER_LEN, bound};
use super::{Extent, Part, Row, SlowTier};
use crate::base::{KeyHash, KeyRange};
use crate::{Error, Result};

impl SlowTier {
    /// Calls `visit` for each row that is intact.
    pub(crate) fn verify_extent(
        &self,
        extent: &Extent,
        findings: &mut Vec<Error>,
        visit: impl FnMut(&Row),
    ) {
        let verified = self.verify_parts(extent, findings, visit);
        findings.extend(verified.err());
    }

    fn verify_parts(
        &self,
        extent: &Extent,
        findings: &mut Vec<Error>,
        mut visit: impl FnMut(&Row),
    ) -> Result<()> {
        let info = &extent.info;
        let bytes = self.read_extent(extent, 0..info.end)?;
        if bytes[..HEADER_LEN] != info.header(self.store) {
            findings.push(self.damaged(extent, 0, "an extent's header, which only salvage needs"));
        }
        for part in [Part::Outline, Part::RangeFilter] {
            let place = extent.place_of(part);
            if extent.decode(part, &bytes[place.start as usize..place.end as usize]).is_none() {
                findings.push(self.damaged(
                    extent,
                    place.start,
                    "a filter, which can be done without",
                ));
            }
        }
        let range_filter = self.range_filter(extent);
        let (outline, mut unseen) = (self.outline(extent)?, Some(info.rows));
        for block in 0..outline.blocks() {
            let start = outline.bytes_of(block).start;
            let is_described = |Row { key, version, .. }: &Row| {
                outline.filter.may_contain(KeyHash::of(key))
                    && outline.block_of(key) == block
                    && range_filter
                        .as_ref()
                        .is_none_or(|filter| filter.may_overlap(block, &KeyRange::only(key)))
                    && (&info.first[..]..=&info.last[..]).contains(&bound(key))
                    && (info.oldest..=info.newest).contains(&version.seq)
            };
            let read = |block: super::block::Block| {
                block.rows().filter(|rows| rows.iter().all(is_described))
            };
            match self.with_block(extent, start, &bytes[start as usize..], read) {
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
            Some(1..) => {
                Err(self.damaged(extent, 0, "an extent with other rows than the manifest says"))
            }
            _ => Ok(()),
        }
    }
}
