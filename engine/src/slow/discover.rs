//! Finding the extents of a slow tier without the manifest, by their headers.
//!
//! Freed extents that nothing has overwritten are found too. They hold older versions, which the
//! newer ones hide unless a merge has dropped those along with their tombstones.

use std::sync::Arc;

use super::SlowTier;
use crate::device::{Disk, ObjectName, Objects, Span, Storage};
use crate::ids::{MigrationId, Offset, RunId, RunsCommit};
use crate::runs::{Codec, EXTENT_HEADER_LEN, Extent, ExtentInfo, Piece, Run, RunSet, read_bounds};
use crate::{Error, Result};

const READ_SIZE: u64 = 4 << 20;
const HEADERS_AT_ONCE: usize = 32;

/// Makes what it finds the tier's runs, in no order of age. Returns the reads that failed.
pub(crate) fn discover(slow: &SlowTier, progress: &mut dyn FnMut(u64, u64)) -> Result<Vec<Error>> {
    let mut failures = Vec::new();
    let found = match slow.storage() {
        Storage::Disk(disk) => search_disk(slow, disk, &mut failures, progress)?,
        Storage::Bucket(objects) => search_bucket(slow, objects, &mut failures, progress)?,
    };
    Codec::check_all(found.iter().map(|info| info.codec), slow.storage().path())?;
    let extents =
        without_overwritten(found).into_iter().map(|info| with_bounds(slow, info)).collect();
    let _ =
        slow.current.install(RunSet { runs: into_runs(extents), commit: RunsCommit::default() });
    Ok(failures)
}

fn search_disk(
    slow: &SlowTier,
    disk: &Disk,
    failures: &mut Vec<Error>,
    progress: &mut dyn FnMut(u64, u64),
) -> Result<Vec<ExtentInfo>> {
    let size = disk.size()?;
    let size = size - size % disk.info().alignment as u64;
    let mut found = Vec::new();
    for start in (0..size).step_by(READ_SIZE as usize) {
        match disk.read(Span { offset: Offset(start), len: READ_SIZE.min(size - start) }) {
            Ok(bytes) => found.extend(
                (start..)
                    .step_by(EXTENT_HEADER_LEN)
                    .zip(bytes.chunks(EXTENT_HEADER_LEN))
                    .filter_map(|(offset, header)| {
                        ExtentInfo::from_header(header, slow.store.id)
                            .filter(|info| info.spans[0].offset.0 == offset && info.size() <= size)
                    }),
            ),
            Err(error) => failures.push(error),
        }
        progress(start, size);
    }
    Ok(found)
}

fn search_bucket(
    slow: &SlowTier,
    objects: &Objects,
    failures: &mut Vec<Error>,
    progress: &mut dyn FnMut(u64, u64),
) -> Result<Vec<ExtentInfo>> {
    let mut listed = objects.list(ObjectName::EXTENTS)?;
    listed.retain(|(name, _)| name.store() == slow.store.id);
    let (mut found, mut done, total) = (Vec::new(), 0, listed.iter().map(|(_, size)| size).sum());
    for wave in listed.chunks(HEADERS_AT_ONCE) {
        let headers =
            objects.read_all(wave.iter().map(|(name, _)| (*name, 0..EXTENT_HEADER_LEN as u64)));
        for (&(name, size), header) in wave.iter().zip(headers) {
            let info = header.and_then(|header| {
                ExtentInfo::from_header(&header, slow.store.id)
                    .filter(|info| slow.space.name_of(info) == name)
                    .ok_or_else(|| objects.damaged(name, 0, "an extent's header"))
            });
            info.map_or_else(|error| failures.push(error), |info| found.push(info));
            done += size;
        }
        progress(done, total);
    }
    Ok(found)
}

fn with_bounds(slow: &SlowTier, info: ExtentInfo) -> Arc<Extent> {
    slow.space.free.lock().count_as_used(&info.spans);
    let mut extent = Extent::new(info.into(), &slow.store);
    Arc::make_mut(&mut extent.info).keys = read_bounds(&extent);
    Arc::new(extent)
}

/// Where two claim the same space, the later was written over the earlier.
fn without_overwritten(mut found: Vec<ExtentInfo>) -> Vec<ExtentInfo> {
    found.sort_by_key(|info| std::cmp::Reverse(info.id));
    let mut taken = std::collections::BTreeMap::<Offset, Offset>::new();
    found.retain(|info| {
        let is_free = |span: &Span| {
            taken.range(..span.end()).next_back().is_none_or(|(_, end)| *end <= span.offset)
        };
        let is_whole = info.spans.iter().all(is_free);
        taken.extend(info.spans.iter().filter(|_| is_whole).map(|span| (span.offset, span.end())));
        is_whole
    });
    found
}

/// As few runs as the overlaps of the keys allow.
fn into_runs(mut extents: Vec<Arc<Extent>>) -> Vec<Arc<Run>> {
    extents.sort_by(|a, b| a.info.keys.start.cmp(&b.info.keys.start));
    let mut runs: Vec<Vec<Arc<Extent>>> = Vec::new();
    for extent in extents {
        match runs
            .iter_mut()
            .find(|run| run.last().is_some_and(|last| last.info.keys.end <= extent.info.keys.start))
        {
            Some(run) => run.push(extent),
            None => runs.push(vec![extent]),
        }
    }
    let run = |extents: Vec<_>| Run {
        id: RunId(0),
        migration: MigrationId(0),
        codec: Codec::Raw,
        pieces: extents.into_iter().map(Piece::from).collect(),
    };
    runs.into_iter().map(run).map(Arc::new).collect()
}
