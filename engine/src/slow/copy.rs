//! Copying every extent to other storage, byte for byte.

use std::io;

use super::SlowTier;
use crate::device::{Arena, Disk, Storage};
use crate::runs::Extent;
use crate::{Error, Result};

/// Fails if the extents' places do not suit `disk`.
pub(crate) fn check_alignment(slow: &SlowTier, disk: &Disk) -> Result<()> {
    let (path, alignment) = (disk.path().display(), disk.info().alignment);
    let runs = slow.runs();
    let mut spans = runs.extents().flat_map(|extent| &extent.info.spans);
    if spans.any(|span| !(span.offset.0 | span.len).is_multiple_of(alignment as u64)) {
        return Err(Error::invalid_options(format!(
            "{path} takes only requests of {alignment} bytes, which the slow tier was not \
             written for; choose another disk, or make a backup on this one"
        )));
    }
    Ok(())
}

/// Each copy is read back, and all are durable on return. What an earlier attempt copied is
/// not written again. Damage is copied as it is.
pub(crate) fn copy_extents(
    slow: &SlowTier,
    destination: &Storage,
    progress: &mut dyn FnMut(u64, u64),
) -> Result<()> {
    let runs = slow.runs();
    if !destination.grow(runs.state(0).end().0.next_multiple_of(destination.sector() as u64))? {
        return Err(Error::io("grow", destination.path())(io::ErrorKind::StorageFull.into()));
    }
    let (mut done, total) = (0, runs.size());
    for extent in runs.extents() {
        copy_extent(slow, destination, extent)?;
        done += extent.info.size();
        progress(done, total);
    }
    destination.disk().map_or(Ok(()), |disk| disk.sync())
}

fn copy_extent(slow: &SlowTier, destination: &Storage, extent: &Extent) -> Result<()> {
    let size = extent.info.size();
    let mut bytes = Arena::new(size as usize, destination.alignment());
    bytes.push(&extent.read(0..size)?);
    let is_copied = || match slow.space.read_from(destination, (&extent.info, 0..size)) {
        Err(Error::Damaged { .. }) => Ok(false),
        copy => copy.map(|copy| *copy == *bytes),
    };
    if is_copied()? {
        return Ok(());
    }
    slow.space.write_to(destination, &extent.info, &bytes)?;
    let differs = io::Error::other("what was written reads back differently");
    is_copied()?.then_some(()).ok_or_else(|| Error::io("write", destination.path())(differs))
}
