//! Looking for a directory in the neighbourhood of others.

use std::collections::{HashSet, VecDeque};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// The levels above each starting point that are searched.
const LEVELS: usize = 2;
/// These bound the search, whatever lies around.
const MOST_DIRECTORIES: usize = 2000;
const MOST_ENTRIES: usize = 50_000;

/// The directories around the absolute paths `starts`, which need not exist, nearest first. On the
/// way down it follows no link and enters no other filesystem.
pub(super) fn directories_near(starts: &[&Path]) -> impl Iterator<Item = PathBuf> + use<> {
    let above = |level| {
        starts.iter().filter_map(move |start| {
            let existing = |path: &Path| Some((path.to_owned(), path.metadata().ok()?.dev()));
            start.ancestors().skip(1).filter_map(existing).nth(level)
        })
    };
    let mut waiting: VecDeque<_> = (0..LEVELS).flat_map(above).collect();
    let (mut seen, mut entries_left) = (HashSet::new(), MOST_ENTRIES);
    let walk = std::iter::from_fn(move || {
        loop {
            let (directory, device) = waiting.pop_front()?;
            let Ok(metadata) = directory.metadata() else { continue };
            if metadata.dev() != device || !seen.insert((device, metadata.ino())) {
                continue;
            }
            for entry in directory.read_dir().into_iter().flatten().take(entries_left) {
                entries_left -= 1;
                let inner = entry.ok().filter(|it| it.file_type().is_ok_and(|kind| kind.is_dir()));
                waiting.extend(inner.map(|entry| (entry.path(), device)));
            }
            return Some(directory);
        }
    });
    walk.take(MOST_DIRECTORIES)
}
