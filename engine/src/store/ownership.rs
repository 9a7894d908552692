//! Telling a store's directory that was moved from a copy of it.
//!
//! Both reach the same tiers. The difference is that beside a copy, the original still does too.

use std::fs::Metadata;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use thermocline_devices::same_file;

use super::location::{Location, name_of};
use super::nearby::directories_near;
use crate::manifest::{Claimant, DirectoryStamp, Owner};
use crate::{Error, Result, Tier};

pub(super) struct TierClaim<'a> {
    pub(super) directory: &'a Path,
    pub(super) fast: Location,
    pub(super) slow: Location,
    pub(super) takes_over: bool,
}

impl Claimant for TierClaim<'_> {
    fn check(&self, on_fast: Option<&Owner>, on_slow: Option<&Owner>) -> Result<()> {
        if self.takes_over {
            return Ok(());
        }
        let Self { directory, fast, slow, .. } = self;
        let shares_fast = |other: &Path| reaches(other, Tier::Fast, fast);
        // The fast tier is the first to be told of a new owner. So between two directories that
        // share both, its word counts, and a crash before the slow tier is told changes nothing.
        let shares_slow = |other: &Path| {
            reaches(other, Tier::Slow, slow) && !(on_fast.is_some() && shares_fast(other))
        };
        let refusal = |tier, original, is_on_another_machine| Error::SharedTier {
            path: directory.into(),
            tier,
            original,
            is_on_another_machine,
        };
        let on_slow = on_slow.or(on_fast);
        for (tier, owner, shares) in [
            (Tier::Fast, on_fast, &shares_fast as &dyn Fn(&Path) -> bool),
            (Tier::Slow, on_slow, &shares_slow),
        ] {
            let may_search = !is_private(&directory.join(name_of(tier)));
            if let Some(original) = find_original(directory, owner, shares, may_search) {
                return Err(refusal(tier, original, false));
            }
        }
        // Any machine can reach a bucket, and whether the original is still on another cannot be seen.
        match on_slow.filter(|_| matches!(slow, Location::Bucket(_))) {
            Some(owner) if is_elsewhere(owner, directory) => {
                Err(refusal(Tier::Slow, owner.path.clone(), true))
            }
            _ => Ok(()),
        }
    }

    fn as_owner(&self) -> Result<Owner> {
        let path = self.directory.canonicalize().map_err(Error::io("find", self.directory))?;
        let metadata = path.metadata().map_err(Error::io("find", &path))?;
        Ok(Owner::new(path, stamp_from(&metadata), this_machine()))
    }
}

/// The other directory that uses the slow tier at `location`, whose label records `owner`.
#[cfg(feature = "internals")]
pub(crate) fn other_user_of(
    location: &Location,
    owner: Option<&Owner>,
    directory: &Path,
) -> Option<PathBuf> {
    find_original(directory, owner, &|other| reaches(other, Tier::Slow, location), true)
}

/// The directory that `shares` a tier with `directory`, and has the better right to it.
fn find_original(
    directory: &Path,
    owner: Option<&Owner>,
    shares: &dyn Fn(&Path) -> bool,
    may_search: bool,
) -> Option<PathBuf> {
    let is_rival = |other: &Path| is_store(other) && !same_file(other, directory) && shares(other);
    let is_owner = |path: &Path| owner.is_some_and(|owner| stamp_of(path) == Some(owner.stamp));
    let recorded = owner.map(|owner| &*owner.path).filter(|path| path.is_absolute());
    if is_owner(directory) {
        // A snapshot of the filesystem has the same stamp.
        return recorded.filter(|path| is_owner(path) && is_rival(path)).map(Into::into);
    }
    if let Some(path) = recorded.filter(|path| is_rival(path) || (may_search && is_hidden(path))) {
        return Some(path.into());
    }
    if !may_search {
        return None;
    }
    // The owner was renamed, has moved to another filesystem, or was never recorded.
    let here = directory.canonicalize().or_else(|_| std::path::absolute(directory)).ok()?;
    let starts = Vec::from_iter(recorded.into_iter().chain([&*here]));
    let rivals = Vec::from_iter(directories_near(&starts).filter(|other| is_rival(other)));
    let is_elder = |other: &&PathBuf| is_older(other, directory, owner.is_some());
    rivals.iter().find(|other| is_owner(other)).or_else(|| rivals.iter().find(is_elder)).cloned()
}

/// A move to another filesystem gives a directory a new birth, but keeps its time of modification.
fn is_older(directory: &Path, than: &Path, was_moved: bool) -> bool {
    let (Ok(a), Ok(b)) = (directory.metadata(), than.metadata()) else { return !than.exists() };
    // Some archives keep only whole seconds.
    let is_exact = a.mtime_nsec() != 0 && b.mtime_nsec() != 0;
    let age = |it: &Metadata| {
        let modified = (it.mtime(), if is_exact { it.mtime_nsec() } else { 0 });
        (was_moved.then_some(modified), stamp_from(it).born, modified)
    };
    age(&a) < age(&b)
}

fn reaches(directory: &Path, tier: Tier, location: &Location) -> bool {
    let named = Location::named(&directory.join(name_of(tier)));
    named.is_ok_and(|named| named.is_some_and(|named| named.is_same(location)))
}

fn is_store(directory: &Path) -> bool {
    let has = |tier| directory.join(name_of(tier)).symlink_metadata().is_ok();
    has(Tier::Fast) && has(Tier::Slow)
}

/// A file with one name, which a copy of its directory has a copy of.
fn is_private(entry: &Path) -> bool {
    entry.symlink_metadata().is_ok_and(|metadata| metadata.is_file() && metadata.nlink() == 1)
}

/// Whether this user may not see if there is a store.
fn is_hidden(directory: &Path) -> bool {
    let entry = directory.join(name_of(Tier::Fast)).symlink_metadata();
    entry.is_err_and(|error| error.kind() == ErrorKind::PermissionDenied)
}

fn is_elsewhere(owner: &Owner, directory: &Path) -> bool {
    stamp_of(directory) != Some(owner.stamp)
        && owner.machine != 0
        && ![0, owner.machine].contains(&this_machine())
}

fn stamp_of(directory: &Path) -> Option<DirectoryStamp> {
    directory.metadata().ok().as_ref().map(stamp_from)
}

fn stamp_from(metadata: &Metadata) -> DirectoryStamp {
    let born = metadata.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
    DirectoryStamp { inode: metadata.ino(), born: born.map_or(0, |since| since.as_nanos() as u64) }
}

/// The id itself is meant to stay on its machine.
fn this_machine() -> u64 {
    let id = std::fs::read("/etc/machine-id").unwrap_or_default();
    match id.trim_ascii() {
        [] => 0,
        id => xxhash_rust::xxh3::xxh3_64(id),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn claim<'a>(directory: &'a Path, slow: &str) -> TierClaim<'a> {
        let (fast, slow) = (directory.join("fast.tier"), Location::parse(slow.as_ref()).unwrap());
        std::fs::create_dir_all(directory).unwrap();
        std::fs::write(&fast, "").unwrap();
        std::os::unix::fs::symlink(slow.path(), directory.join("slow.tier")).unwrap();
        TierClaim { directory, fast: Location::File(fast), slow, takes_over: false }
    }

    #[test]
    fn a_bucket_that_another_machine_owns_is_refused_unless_the_disk_has_come_along() {
        let root = tempfile::tempdir().unwrap();
        let directory = root.path().join("app/data");
        let claim = claim(&directory, "s3://cold/app");
        let same_disk = Owner { machine: this_machine() ^ 1, ..claim.as_owner().unwrap() };
        claim.check(Some(&same_disk), Some(&same_disk)).unwrap();

        let other = Owner { stamp: DirectoryStamp { inode: 1, born: 1 }, ..same_disk };
        let refusal = claim.check(Some(&other), Some(&other)).err().map(|error| error.to_string());
        assert_eq!(refusal.is_some_and(|it| it.contains("another machine")), this_machine() != 0);
    }
}
