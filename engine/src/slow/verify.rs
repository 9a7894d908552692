//! Verifying every byte of an extent against its outline and the manifest.

use super::extent::{HEADER_LEN, bound};
use super::outline::Outline;
use super::{Extent, Row, SlowTier};
use crate::base::KeyHash;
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
        let bytes = self.read_extent(extent, 0..info.outline.end)?;
        if bytes[..HEADER_LEN] != info.header(self.store) {
            findings.push(self.damaged(extent, 0, "an extent's header, which only salvage needs"));
        }
        if Outline::decode(&bytes[info.outline.start as usize..], extent.salt, info.outline.start)
            .is_none()
        {
            findings.push(self.damaged(
                extent,
                info.outline.start,
                "an access filter, which can be rebuilt",
            ));
        }
        let (outline, mut unseen) = (self.outline(extent)?, Some(info.rows));
        for block in 0..outline.blocks() {
            let start = outline.bytes_of(block).start;
            let is_described = |Row { key, version, .. }: &Row| {
                outline.filter.may_contain(KeyHash::of(key))
                    && outline.block_of(key) == block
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
